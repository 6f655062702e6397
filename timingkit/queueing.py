"""Open queues: response times at one station or a line of them, from arrival and service times."""

from timingkit.model.unpatched import safe_imports as _safe_imports

with _safe_imports():
    from timingkit.estimators.queues.queueing import Tandem, mean_ci, response_times, tandem_mean_ci

__all__ = ["Tandem", "mean_ci", "response_times", "tandem_mean_ci"]
