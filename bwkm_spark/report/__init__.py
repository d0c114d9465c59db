"""report.html, from a fit that is in memory. It needs neither Spark nor the job."""
