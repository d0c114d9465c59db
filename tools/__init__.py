"""What the build, the tests and the benchmarks use, and the package does not."""
