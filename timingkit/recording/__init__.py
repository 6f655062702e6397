"""Clocks, timers, users and the collector. Nothing here imports beyond the standard library until asked."""
