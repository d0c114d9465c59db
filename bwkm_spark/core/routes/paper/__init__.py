"""BWKM as published."""
