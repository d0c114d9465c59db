"""A DataFrame as a source of samples and passes, through the DataFrame API."""
