"""From flags to a DataFrame and its feature columns."""
