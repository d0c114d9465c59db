"""Text files: their encoding, their layout, and the numbers in their cells."""
