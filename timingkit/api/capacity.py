"""The result of a search for capacity, and the same for a stepped test that has been run."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from timingkit.analysis import limits, steps
from timingkit.analysis.capacity import Aim, CapacityFigures, conclude
from timingkit.analysis.grouping import group
from timingkit.analysis.origin import Origin
from timingkit.analysis.selection import Selection
from timingkit.api.outputs import Outputs
from timingkit.api.sources import events_of
from timingkit.estimators.checks import Options
from timingkit.findings import catalogue
from timingkit.model import remedies
from timingkit.model.errors import InputError
from timingkit.model.unpatched import import_safely
from timingkit.rendering import as_capacity

if TYPE_CHECKING:
    import pandas as pd


class Capacity(Outputs):
    """What `tk.load.capacity` returns. Print it, or save it. One of `users` and `rate` is None."""

    def __init__(self, figures: CapacityFigures) -> None:
        self._figures = figures
        self.confidence_level = figures.aim.options.confidence_level
        self.users = None if figures.aim.is_rate else figures.load
        self.rate = figures.load if figures.aim.is_rate else None
        self.throughput = figures.throughput
        self.steps = figures.steps
        self.findings = figures.findings

    def to_frame(self) -> pd.DataFrame:
        """One row for each step."""
        return as_capacity.frame(self._figures)

    def _render(self, format: str, verbose: bool = False, whole_page: bool = True) -> str:
        if format == "html":
            return str(import_safely("timingkit.rendering.capacity_page").render(self._figures, whole_page, verbose))
        return as_capacity.render(self._figures, format, verbose)

    def _name_the_source(self, place: str) -> None:
        self._figures = dataclasses.replace(self._figures, origin=self._figures.origin._replace(places=(place,)))


def figures_of(capacity: Capacity) -> CapacityFigures:
    return capacity._figures


def of_recorded_test(source: Any, require: str | Sequence[str], confidence_level: float) -> Capacity:
    aim = Aim(limits.parsed(require), Options(confidence_level))
    grouped = group(events_of(source), Selection())
    if not (held := steps.of_stepped_test(grouped)):
        raise InputError(
            "This is no stepped test. It needs requests that name their users, and two or more loads that were each "
            "held for a while. To see its figures, use a report."
        )
    found = [*grouped.facts.findings, *(grouped.users.account.findings if grouped.users else ())]
    serious = [each for each in found if each.severity == "problem" or catalogue.effect_of(each).statistics]
    with remedies.offering(remedies.without(*remedies.OF_A_SEARCH)):
        return Capacity(conclude(aim, held, Origin.of(grouped.facts, grouped.traces), serious))
