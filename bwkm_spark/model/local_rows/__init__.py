"""Rows that are in this process, in whatever form they come."""
