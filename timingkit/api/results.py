"""The results that users hold: each maps names to figures, can be written in every format, and can be a gate."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from timingkit.analysis import all_requests, gate
from timingkit.analysis.grouping import group
from timingkit.analysis.results import Change, Changes, Judgement, Operation, Summary, of_place
from timingkit.analysis.settings import Settings
from timingkit.analysis.summarising import Analysis, analyse
from timingkit.api.outputs import Outputs
from timingkit.estimators.queues.law import LawFigures
from timingkit.estimators.ratios.unpaired import Verdict
from timingkit.events.batch import Stream
from timingkit.events.sources import Sources
from timingkit.model import remedies
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate
from timingkit.model.unpatched import import_safely
from timingkit.model.words import listing
from timingkit.rendering import as_csv, as_json, as_markdown, as_text, summaries, verdicts
from timingkit.rendering.escaping import printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_CHARTED_IN_A_NOTEBOOK = 3
_Figures = TypeVar("_Figures")


class Result(Outputs, Mapping[str, _Figures]):
    def __init__(self, content: Summary | Changes, operations: Mapping[str, _Figures]) -> None:
        self._content = content
        self._operations = operations
        self.findings = content.findings
        self.confidence_level = content.confidence_level

    def __getitem__(self, name: str) -> _Figures:
        if name not in self._operations:
            raise KeyError(f"No operation is named {name!r}. There are: {listing(list(self), 8) or 'none'}.")
        return self._operations[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._operations)

    def __len__(self) -> int:
        return len(self._operations)

    def to_frame(self) -> pd.DataFrame:
        """One row for each operation, indexed by name."""
        return as_csv.frame(self._content)

    def _render(self, format: str, verbose: bool = False, whole_page: bool = True) -> str:
        if format == "csv":
            return as_csv.render(self._content)
        content = self._in_full()
        if format == "html":
            as_html = import_safely("timingkit.rendering.as_html")
            return str(as_html.render(content, self._charts(whole_page), whole_page, verbose))
        if format == "json":
            return as_json.render(content)
        return (as_text if format == "text" else as_markdown).render(content, verbose)  # type: ignore[no-any-return]

    def _in_full(self) -> Summary | Changes:
        return self._content

    def _charts(self, whole_page: bool) -> object:
        return None

    def _name_the_source(self, place: str) -> None:
        self._content = of_place(self._content, place)

    def _keep(self, judgements: list[Judgement]) -> list[Judgement]:
        """Make them part of every output. A requirement that is judged again replaces its earlier self."""
        latest = {(each.requirement, each.operation): each for each in (*self._content.judgements, *judgements)}
        self._content = dataclasses.replace(self._content, judgements=tuple(latest.values()))
        return judgements

    def _assert_passed(self, judgements: Sequence[Judgement]) -> None:
        __tracebackhide__ = True
        unmet = [
            f"{verdicts.label(each)}: {verdicts.reason(each, self._content)}" for each in judgements if not each.passed
        ]
        if unmet:
            raise AssertionError("\n".join(map(printable, unmet)))


class LawCheck(LawFigures):
    """A closed-loop test, judged over `window`: the stretch between ramp-up and ramp-down.

    `think_time` is per request. `unaccounted` is the share of the users' time spent neither requesting nor thinking.
    The variances are per unit of time and include autocorrelation.
    """

    def __str__(self) -> str:
        return "\n".join([summaries.of_law(self), *map(str, self.findings)])


class Report(Result[Operation]):
    """What `tk.report` returns: a read-only mapping from names to operations. Print it, or save it."""

    __module__ = "timingkit"

    def __init__(self, events: Stream | Sources, settings: Settings) -> None:
        sources = events if isinstance(events, Sources) else Sources([events])
        self._analysis = analyse(group(sources, settings.selection), settings)
        summary = self._analysis.summary
        super().__init__(summary, summary.operations)
        self.law = LawCheck(**vars(summary.law)) if summary.law else None
        self.tree = summary.tree
        self.steps = summary.steps
        self._options = remedies.offered()  # a gate's remedies, later, are for whoever made the report

    @functools.cached_property
    def _pooled(self) -> all_requests.Pooled | None:
        """Worked out only to be shown or judged, since it costs as much again as the operations."""
        return all_requests.pooled(self._analysis)

    def _in_full(self) -> Summary:
        assert isinstance(self._content, Summary)
        return dataclasses.replace(self._content, all_requests=self._pooled and self._pooled.row)

    def _charts(self, whole_page: bool) -> object:
        most = None if whole_page else _MOST_CHARTED_IN_A_NOTEBOOK
        return import_safely("timingkit.analysis.chart_data").for_report(self._analysis, self._pooled, most)

    def require(self, *requirements: str, strict: bool = True) -> None:
        """Raise AssertionError unless each requirement, such as "checkout p95 < 200ms", is shown to be met.

        With `strict=False`, raise only for what is certainly bad. Either way the verdict joins the report's outputs.
        """
        __tracebackhide__ = True
        self._assert_passed(judge_report(self, requirements, strict))


class Comparison(Result[Change]):
    """What `tk.compare` returns: a read-only mapping from names to changes. Print it, or save it."""

    def __init__(self, changes: Changes) -> None:
        super().__init__(changes, changes.operations)
        self._changes = changes
        self.statistic = changes.statistic
        self.margin = changes.margin
        self.added = changes.added
        self.removed = changes.removed

    @property
    def verdict(self) -> Verdict:
        """The worst of the operations' verdicts."""
        return self._changes.verdict

    @property
    def ratio(self) -> Estimate:
        """The ratio, where just one operation was compared."""
        if len(self) != 1:
            raise InputError(f"{len(self)} operations were compared. Ask for one: comparison[name].ratio.")
        return next(iter(self.values())).ratio

    def require_not_slower(self, *, strict: bool = True) -> None:
        """Raise AssertionError unless a slowdown beyond the margin is ruled out for every operation.

        With `strict=False`, raise only for what is certainly bad. Either way the verdict joins the outputs.
        """
        __tracebackhide__ = True
        self._assert_passed(judge_comparison(self, strict))


def judge_report(report: Report, requirements: Sequence[str], strict: bool) -> list[Judgement]:
    with remedies.offering(report._options):
        return report._keep(gate.judge_requirements(report._analysis, lambda: report._pooled, requirements, strict))


def judge_comparison(comparison: Comparison, strict: bool) -> list[Judgement]:
    return comparison._keep(gate.judge_changes(comparison._changes, strict))


def analysis_of(report: Report) -> Analysis:
    return report._analysis


def content_of(result: Result[Any]) -> Summary | Changes:
    return result._content
