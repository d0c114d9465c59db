"""What the job adds to the report and the log: example rows, and warnings."""
