"""One model for each group of rows, without Spark: its keys, its fit, its form, and scoring."""
