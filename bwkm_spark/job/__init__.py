"""The batch job: command line, configuration, reading, writing and the report."""
