"""A fitted model without Spark: what it has learnt, scoring local rows, and its saved format."""
