"""Gathers the tests' results into the terminal's table, and into saved reports."""

from __future__ import annotations

import base64
import pickle
from collections.abc import Sequence
from typing import Any

import pytest

from timingkit.analysis import suites
from timingkit.analysis.results import Changes, Summary, of_place
from timingkit.api.files import format_of, write
from timingkit.api.results import content_of
from timingkit.model import remedies
from timingkit.model.errors import InputError
from timingkit.rendering import as_suite
from timingkit.rendering.escaping import printable


def pack_results(results: Sequence[tuple[list[str], Any]]) -> str:
    """Each of a test's results comes with the names of its functions. A comparison's first is the baseline's."""
    return pack(
        [suites.renamed(content_of(each), dict(zip(each, names[-len(each) :], strict=True))) for names, each in results]
    )


def pack(parts: Sequence[Summary | Changes]) -> str:
    return base64.b64encode(pickle.dumps(parts)).decode()


def finish(session: pytest.Session, packed: Sequence[str]) -> list[str]:
    """Save the reports that were asked for, and return the terminal's lines."""
    paths = session.config.getoption("--timingkit-report") or ()
    parts = [
        of_place(part, str(session.config.rootpath)) for each in packed for part in pickle.loads(base64.b64decode(each))
    ]
    reports = [each for each in parts if isinstance(each, Summary)]
    comparisons = [each for each in parts if isinstance(each, Changes)]
    suite = as_suite.Suite(
        suites.joined_reports(reports) if reports else None, suites.joined_changes(comparisons) if comparisons else None
    )
    verbose = session.config.getoption("verbose") > 0
    with remedies.offering({"verbose": "-v"}):
        texts = {format: as_suite.render(suite, format, verbose) for format in {"text", *map(format_of, paths)}}
    lines = texts["text"].splitlines()
    for path in paths:
        try:
            write(session.config.invocation_params.dir / path, texts[format_of(path)])
            lines.append(printable(f"Wrote {path}"))
        except InputError as error:
            lines.append(printable(str(error)))
            session.exitstatus = session.exitstatus or pytest.ExitCode.USAGE_ERROR
    return lines
