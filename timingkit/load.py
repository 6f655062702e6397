"""Drives any callable, sync or async, as a load test."""

from timingkit.model.unpatched import safe_imports as _safe_imports

with _safe_imports():
    from timingkit.driving.capacity import acapacity, capacity
    from timingkit.driving.load_test import arun, run
    from timingkit.driving.session import Progress

__all__ = ["Progress", "acapacity", "arun", "capacity", "run"]
