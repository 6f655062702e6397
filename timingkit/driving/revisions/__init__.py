"""Benchmarks against a git revision. What runs in a worker needs only the standard library, and pytest if used."""
