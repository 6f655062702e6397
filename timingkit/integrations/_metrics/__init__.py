"""Keeps the totals that Prometheus scrapes. The `counters` only ever grow, and their `sources` feed them events."""
