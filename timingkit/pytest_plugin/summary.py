"""Gathers the tests' results into the terminal's table, and into saved reports."""

from __future__ import annotations

import base64
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import pytest

from timingkit.analysis import suites
from timingkit.analysis.compare.change import Changes
from timingkit.analysis.report.chart_data import ChartData, OperationCharts
from timingkit.analysis.report.summary import Summary
from timingkit.api.files import format_of, write
from timingkit.api.result import content_of
from timingkit.api.results import Report, charts_of
from timingkit.model.errors import InputError
from timingkit.rendering.document import Document
from timingkit.rendering.documents import comparison, report, suite
from timingkit.rendering.escaping import printable
from timingkit.rendering.formats import written

_SPELLINGS = {"verbose": "-v", "max_time": "--timingkit-max-time", "margin": "--timingkit-margin"}


def pack_results(results: Sequence[tuple[list[str], Any]], config: pytest.Config) -> str:
    """Each of a test's results comes with the names of its functions. A comparison's first is the baseline's."""
    parts: list[Summary | Changes] = []
    charts: dict[str, OperationCharts] = {}
    for names, result in results:
        new_names = dict(zip(result, names[-len(result) :], strict=True))
        if not isinstance(result, Report):
            parts.append(suites.renamed_changes(content_of(result), new_names))
            continue
        parts.append(suites.renamed_report(content_of(result), new_names))
        if "html" in map(format_of, _paths(config)):
            charts |= {new_names[name]: each for name, each in charts_of(result).operations.items()}
    return pack(parts, charts)


def pack(parts: Sequence[Summary | Changes], charts: Mapping[str, OperationCharts] | None = None) -> str:
    return base64.b64encode(pickle.dumps((parts, charts or {}))).decode()


def _paths(config: pytest.Config) -> Sequence[str]:
    return config.getoption("--timingkit-report") or ()


def finish(session: pytest.Session, packed: Sequence[str]) -> list[str]:
    """Save the reports that were asked for, and return the terminal's lines."""
    document = _document(packed, str(session.config.rootpath))
    verbose = session.config.getoption("verbose") > 0
    lines = written(document, "text", verbose).splitlines()
    for path in _paths(session.config):
        try:
            write(session.config.invocation_params.dir / path, written(document, format_of(path), verbose))
            lines.append(printable(f"Wrote {path}"))
        except InputError as error:
            lines.append(printable(str(error)))
            session.exitstatus = session.exitstatus or pytest.ExitCode.USAGE_ERROR
    return lines


def _document(packed: Sequence[str], place: str) -> Document:
    unpacked = [pickle.loads(base64.b64decode(each)) for each in packed]
    parts = [part.at(place) for own, _ in unpacked for part in own]
    charts = ChartData({name: each for _, own in unpacked for name, each in own.items()})
    of_reports = None
    if reports := [each for each in parts if isinstance(each, Summary)]:
        merged = suites.merged_reports(reports)
        of_reports = report.document(merged, lambda: merged, lambda: charts, _SPELLINGS)
    of_comparisons = None
    if comparisons := [each for each in parts if isinstance(each, Changes)]:
        of_comparisons = comparison.document(suites.merged_changes(comparisons), _SPELLINGS)
    return suite.document(of_reports, of_comparisons, _SPELLINGS)
