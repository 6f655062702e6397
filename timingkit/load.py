"""Drives any callable, sync or async, as a load test."""

from timingkit.model.unpatched import safe_imports as _safe_imports

with _safe_imports():
    from timingkit.driving.capacity.capacity_test import acapacity, capacity
    from timingkit.driving.load.load_test import arun, run
    from timingkit.driving.load.session import Progress

__all__ = ["Progress", "acapacity", "arun", "capacity", "run"]
