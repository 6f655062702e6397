"""The response time law, as a check on a closed-loop load test."""

from timingkit.model.unpatched import safe_imports as _safe_imports

with _safe_imports():
    from timingkit.api.law import check
    from timingkit.api.results import LawCheck

__all__ = ["LawCheck", "check"]
