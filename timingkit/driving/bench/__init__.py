"""Benchmarks whose sides take turns. All but `in_process` and `alone` need only the standard library."""
