"""The ways to fit. Each has a route.py with one function that the engine calls."""
