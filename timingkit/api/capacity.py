"""The result of a search for capacity, and the same for a stepped test that has been run."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from timingkit.analysis.capacity import steps
from timingkit.analysis.capacity.appraisal import Appraiser
from timingkit.analysis.capacity.conclusion import CapacityFigures, conclude
from timingkit.analysis.capacity.goal import Goal, checked_requirements
from timingkit.analysis.gate.judgement import Outcome
from timingkit.analysis.operations.grouping import group
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.settings import Settings
from timingkit.api.result import Result
from timingkit.api.sources import events_of
from timingkit.model.errors import InputError
from timingkit.model.spellings import SEARCH_OPTIONS, Spellings
from timingkit.rendering.document import Document
from timingkit.rendering.documents import capacity


class Capacity(Result[CapacityFigures]):
    """What `tk.load.capacity` returns. Print it, or save it. One of `users` and `rate` is None."""

    def __init__(self, figures: CapacityFigures, lacks: Collection[str] = ()) -> None:
        super().__init__(figures, figures.load.confidence_level, lacks)
        self.users = None if figures.goal.is_rate else figures.load
        self.rate = figures.load if figures.goal.is_rate else None
        self.throughput = figures.throughput
        self.steps = figures.steps

    def _document(self, spellings: Spellings, is_for_a_notebook: bool = False) -> Document:
        return capacity.document(self._content, spellings)

    @property
    def _outcome(self) -> Outcome:
        return self._content.outcome


def of_recorded_test(source: Any, require: str | Sequence[str], confidence_level: float) -> Capacity:
    goal = Goal(checked_requirements(require), Settings.checked(confidence_level=confidence_level))
    grouped = group(events_of(source), goal.settings.selection)
    measured = steps.of_stepped_test(grouped, goal.settings)
    if not (measured and grouped.load):
        raise InputError(
            "This is no stepped test. It needs requests that name their users, and two or more loads that were each "
            "held for a while. To see its figures, use a report."
        )
    found = [*grouped.facts.findings, *grouped.load.findings]
    serious = [each for each in found if each.severity == "problem" or each.effect.kinds]
    figures = conclude(Appraiser(goal), measured, Origin.of(grouped.facts, grouped.traces), serious)
    return Capacity(figures, lacks=SEARCH_OPTIONS)
