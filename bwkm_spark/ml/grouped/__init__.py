"""The estimator and the model for groups of rows."""
