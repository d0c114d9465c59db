"""The default strategy for wide rows or many centres: training on the executors, by region."""
