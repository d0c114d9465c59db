"""Each loop, beside its own helpers."""
