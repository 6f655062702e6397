"""The `timing` fixture."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import pytest

from timingkit.driving.bench.plan import DEFAULT_MAX_TIME, BenchPlan
from timingkit.model.errors import InputError
from timingkit.model.formatting import distinct
from timingkit.model.unpatched import import_safely
from timingkit.pytest_plugin.options import AGAINST_PLUGIN, WORKER_PLUGIN, PluginOptions

_BRIEF_SECONDS = 0.2  # This is enough for a result that only lets the rest of a test go on.


class Timing:
    """One test's fixture. It measures here, or under --timingkit-against leaves the comparing to the workers."""

    def __init__(self, item: pytest.Item) -> None:
        self._item = item
        self._options = PluginOptions.of(item.config)
        self._names: list[str] = []
        self._results: list[tuple[list[str], Any]] = []

    def __call__(
        self,
        baseline: Any,
        *candidates: Callable[..., object],
        require: str | Sequence[str] = (),
        setup: Callable[[], object] | None = None,
        margin: float | None = None,
        max_time: float | str | None = None,
        confidence_level: float = 0.95,
    ) -> Any:
        """As `tk.bench`. With `require`, the test fails unless one function is shown to meet such as "p95 < 5ms"."""
        __tracebackhide__ = True
        if max_time is None:
            max_time = self._options.max_time
        plan = BenchPlan.checked(
            (baseline, *candidates),
            setup=setup,
            margin=self._options.margin if margin is None else margin,
            max_time=DEFAULT_MAX_TIME if max_time is None else max_time,
            confidence_level=confidence_level,
        )
        rules = [require] if isinstance(require, str) else list(require)
        if rules and len(plan.functions) > 1:
            raise InputError("require is for one function. For several, call require_not_slower() on the result.")
        names = self._names_for(plan)
        brief_plan = plan._replace(max_time=_BRIEF_SECONDS)
        plugins = self._item.config.pluginmanager
        if worker := plugins.get_plugin(WORKER_PLUGIN):
            # Where no limit was given, the manager has a default of its own.
            worker.connection.offer(plan, names, max_time=None if max_time is None else plan.max_time)
            return _DeferredResult(functools.partial(_measure, brief_plan, rules=()))
        if against := plugins.get_plugin(AGAINST_PLUGIN):
            needs_full_result = len(names) > 1 or bool(rules)
            result = _measure(plan if needs_full_result else brief_plan, rules)
            against.judge(self._item, names)
        else:
            result = _measure(plan, rules)
            self._results.append((names, result))
            pack = import_safely("timingkit.pytest_plugin.summary").pack_results
            self._item.pack_timings = functools.partial(pack, self._results, self._item.config)  # type: ignore[attr-defined]
        if rules:
            result.require(*rules)
        return result

    def _names_for(self, plan: BenchPlan) -> list[str]:
        """A test's first benchmark of one function goes by the test's name alone."""
        test = self._item.nodeid
        is_sole = len(plan.functions) == 1 and not (self._names or plan.is_named)
        own = [test] if is_sole else [f"{test}: {each}" for each in plan.functions]
        self._names = distinct([*self._names, *own])
        return self._names[-len(own) :]


def _measure(plan: BenchPlan, rules: Sequence[str]) -> Any:
    __tracebackhide__ = True
    if len(plan.functions) > 1:
        return import_safely("timingkit.driving.bench.in_process").measure_in_turns(plan)
    return import_safely("timingkit.driving.bench.alone").measure_alone(plan, rules)


class _DeferredResult:
    """A worker's result. It is measured only if the test looks into it, since that would load NumPy in every launch."""

    def __init__(self, measure: Callable[[], Any]) -> None:
        self._result = functools.cache(measure)

    def __getattr__(self, name: str) -> Any:
        if name in ("require", "require_not_slower", "save"):  # pytest's own process does these.
            return lambda *arguments, **options: None
        return getattr(self._result(), name)

    def __getitem__(self, name: str) -> Any:
        return self._result()[name]

    def __iter__(self) -> Any:
        return iter(self._result())

    def __len__(self) -> int:
        return len(self._result())
