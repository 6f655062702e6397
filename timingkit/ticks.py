"""Durations shorter than the clock's tick: estimate them, and plan how many readings that takes."""

from timingkit.model.unpatched import safe_imports as _safe_imports

with _safe_imports():
    from timingkit.estimators.ticks import estimate, sample_size

__all__ = ["estimate", "sample_size"]
