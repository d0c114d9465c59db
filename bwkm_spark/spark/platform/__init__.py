"""What differs from one Spark to another: sessions, paths, plans, caches and result sizes."""
