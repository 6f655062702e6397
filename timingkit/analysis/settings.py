"""The options of a report or a comparison, checked once."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from timingkit.analysis.selection import Selection
from timingkit.estimators.checks import DEFAULT_RESAMPLES, Options, Seed
from timingkit.events.facts import Facts
from timingkit.model.errors import InputError, fraction, non_negative
from timingkit.model.estimate import DEFAULT_TOLERANCE
from timingkit.model.labels import matches
from timingkit.model.statistics import checked_order, checked_percentiles
from timingkit.model.units import parse_duration


@dataclass(frozen=True)
class Settings:
    warmup: float | None
    """Seconds, or None to find it."""
    patterns: tuple[str, ...] | None
    tolerance: float
    options: Options
    selection: Selection
    sort: str | None
    percentiles: tuple[str, ...]

    @classmethod
    def checked(
        cls,
        *,
        warmup: float | str = "auto",
        confidence_level: float = 0.95,
        tolerance: float = DEFAULT_TOLERANCE,
        names: str | Sequence[str] | None = None,
        assume_steady: bool = False,
        n_resamples: int = DEFAULT_RESAMPLES,
        rng: Seed = None,
        by: Any = None,
        where: Any = None,
        last: Any = None,
        since: Any = None,
        until: Any = None,
        sort: Any = None,
        percentiles: Any = None,
    ) -> Settings:
        options = Options(confidence_level, n_resamples, rng, assume_steady)
        tolerance = fraction(tolerance, "tolerance", "0.1 for ±10%")
        selection = Selection.checked(by, where, last, since, until)
        return cls(
            _seconds(warmup),
            _patterns(names),
            tolerance,
            options,
            selection,
            checked_order(sort),
            checked_percentiles(percentiles),
        )

    def options_for(self, facts: Facts) -> Options:
        return dataclasses.replace(self.options, assume_steady=True) if facts.is_steady else self.options

    def wants(self, name: str) -> bool:
        return self.patterns is None or any(matches(name, each, bool(self.selection.by)) for each in self.patterns)


def _seconds(warmup: Any) -> float | None:
    if not isinstance(warmup, str):
        return non_negative(warmup, 'warmup (seconds, or "auto")')
    try:
        return None if warmup == "auto" else parse_duration(warmup)
    except InputError:
        raise InputError(f'warmup is {warmup!r}. Give "auto", 0, or a duration with its unit, such as 30s.') from None


def _patterns(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    patterns = [names] if isinstance(names, str) else names
    if not isinstance(patterns, Sequence) or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f'names must be a pattern such as "GET *", or a list of them, but is {names!r}.')
    return tuple(patterns)
