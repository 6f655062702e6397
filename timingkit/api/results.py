"""The results that users hold: each maps names to figures, can be written in every format, and can be a gate."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from timingkit.analysis import chart_data, gate
from timingkit.analysis.grouping import group
from timingkit.analysis.results import Change, Changes, Judgement, Operation, Summary
from timingkit.analysis.settings import Settings
from timingkit.analysis.summarising import Analysis, analyse
from timingkit.api.files import format_of, write
from timingkit.estimators.law import LawFigures
from timingkit.estimators.ratios import Verdict
from timingkit.model.batch import Stream
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate
from timingkit.model.sources import Sources
from timingkit.model.unpatched import safe_imports
from timingkit.model.words import listing
from timingkit.rendering import as_csv, as_json, as_markdown, as_text, summaries, verdicts
from timingkit.rendering.escaping import printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_CHARTED, _MOST_CHARTED_IN_A_NOTEBOOK = 16, 3
_RENDERERS = {"text": as_text.render, "json": as_json.render, "markdown": as_markdown.render, "csv": as_csv.render}
_Figures = TypeVar("_Figures")


class Result(Mapping[str, _Figures]):
    def __init__(self, content: Summary | Changes, operations: Mapping[str, _Figures]) -> None:
        self._content, self._operations = content, operations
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

    def __str__(self) -> str:
        return render(self, "text").rstrip("\n")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return _html(self, whole_page=False)

    def to_json(self) -> str:
        """Strict JSON, in which a limit that is infinite or a value that is unknown is null."""
        return render(self, "json")

    def to_frame(self) -> pd.DataFrame:
        """One row for each operation, indexed by name."""
        return as_csv.frame(self._content)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the suffix names: .html, .json, .md, .csv or .txt."""
        write(path, render(self, format_of(path)))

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
        self.tree, self.steps = summary.tree, summary.steps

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
        self.statistic, self.margin = changes.statistic, changes.margin
        self.added, self.removed = changes.added, changes.removed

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
    return report._keep(gate.judge_requirements(report._analysis, requirements, strict))


def judge_comparison(comparison: Comparison, strict: bool) -> list[Judgement]:
    return comparison._keep(gate.judge_changes(comparison._changes, strict))


def analysis_of(report: Report) -> Analysis:
    return report._analysis


def content_of(result: Result[Any]) -> Summary | Changes:
    return result._content


def render(result: Result[Any], format: str) -> str:
    return _html(result, whole_page=True) if format == "html" else _RENDERERS[format](result._content)


def _html(result: Result[Any], whole_page: bool) -> str:
    with safe_imports():  # on first use, since Matplotlib is slow to load
        from timingkit.rendering import as_html

    most = _MOST_CHARTED if whole_page else _MOST_CHARTED_IN_A_NOTEBOOK
    charts = chart_data.for_report(result._analysis, most) if isinstance(result, Report) else None
    return as_html.render(result._content, charts, whole_page)
