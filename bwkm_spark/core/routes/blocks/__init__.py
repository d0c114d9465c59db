"""Search on a sample, and let exact passes check and correct it."""
