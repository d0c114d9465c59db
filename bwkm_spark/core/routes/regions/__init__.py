"""The route by regions, for wide rows or many centres: training on the executors."""
