"""Coverage studies and speed benchmarks, too long for the test suite."""
