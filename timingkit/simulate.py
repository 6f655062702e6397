"""Simulated systems, to try a test's design before running it.

Every time is seconds, or a distribution: `tk.exponential(...)` or one of SciPy's.
"""

from timingkit.model.unpatched import safe_imports as _safe_imports

with _safe_imports():
    from timingkit.api.simulate import Study, closed_loop, open_loop, study

__all__ = ["Study", "closed_loop", "open_loop", "study"]
