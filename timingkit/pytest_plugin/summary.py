"""Gathers the tests' results into the terminal's table, and into saved reports."""

from __future__ import annotations

import base64
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import pytest

from timingkit.analysis import suites
from timingkit.analysis.chart_data import ChartData, OperationCharts, for_report
from timingkit.analysis.results import Changes, Summary, of_place
from timingkit.api.files import format_of, write
from timingkit.api.results import Report, analysis_of, content_of
from timingkit.model import remedies
from timingkit.model.errors import InputError
from timingkit.rendering import as_suite
from timingkit.rendering.escaping import printable


def pack_results(results: Sequence[tuple[list[str], Any]], config: pytest.Config) -> str:
    """Each of a test's results comes with the names of its functions. A comparison's first is the baseline's."""
    parts = []
    charts = dict[str, OperationCharts]()
    for names, result in results:
        own = dict(zip(result, names[-len(result) :], strict=True))
        parts.append(suites.renamed(content_of(result), own))
        if isinstance(result, Report) and "html" in map(format_of, _paths(config)):
            charts |= {own[name]: each for name, each in for_report(analysis_of(result), None).operations.items()}
    return pack(parts, charts)


def pack(parts: Sequence[Summary | Changes], charts: Mapping[str, OperationCharts] | None = None) -> str:
    return base64.b64encode(pickle.dumps((parts, charts or {}))).decode()


def _paths(config: pytest.Config) -> Sequence[str]:
    return config.getoption("--timingkit-report") or ()


def finish(session: pytest.Session, packed: Sequence[str]) -> list[str]:
    """Save the reports that were asked for, and return the terminal's lines."""
    paths = _paths(session.config)
    unpacked = [pickle.loads(base64.b64decode(each)) for each in packed]
    parts = [of_place(part, str(session.config.rootpath)) for own, _ in unpacked for part in own]
    charts = ChartData({name: each for _, own in unpacked for name, each in own.items()})
    reports = [each for each in parts if isinstance(each, Summary)]
    comparisons = [each for each in parts if isinstance(each, Changes)]
    suite = as_suite.Suite(
        suites.joined_reports(reports) if reports else None, suites.joined_changes(comparisons) if comparisons else None
    )
    verbose = session.config.getoption("verbose") > 0
    with remedies.offering({"verbose": "-v"}):
        texts = {format: as_suite.render(suite, format, verbose, charts) for format in {"text", *map(format_of, paths)}}
    lines = texts["text"].splitlines()
    for path in paths:
        try:
            write(session.config.invocation_params.dir / path, texts[format_of(path)])
            lines.append(printable(f"Wrote {path}"))
        except InputError as error:
            lines.append(printable(str(error)))
            session.exitstatus = session.exitstatus or pytest.ExitCode.USAGE_ERROR
    return lines
