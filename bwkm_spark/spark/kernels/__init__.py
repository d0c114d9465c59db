"""The two ways to reduce and score rows on executors: in Python workers, or inside the JVM."""
