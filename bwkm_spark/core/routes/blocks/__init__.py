"""The route by blocks: search on a sample, and let exact passes check and correct it."""
