"""A test run's benchmarks in one document: a report on those that ran alone, and a comparison for the rest."""

from __future__ import annotations

import json
from typing import NamedTuple

import pandas as pd

from timingkit.analysis.chart_data import ChartData
from timingkit.analysis.results import Changes, Summary
from timingkit.model.unpatched import import_safely
from timingkit.rendering import as_csv, as_json, as_markdown, as_text, headline

_NOTHING = "No benchmark ran.\n"


class Suite(NamedTuple):
    report: Summary | None
    comparison: Changes | None


def render(suite: Suite, format: str, verbose: bool = False, charts: ChartData | None = None) -> str:
    parts = [part for part in suite if part]
    if format == "json":
        documents = {
            name: part and json.loads(as_json.render(part)) for name, part in zip(suite._fields, suite, strict=True)
        }
        return json.dumps({"schema": as_json.SCHEMA} | documents, indent=2) + "\n"
    if format == "csv":
        return as_csv.text_of(pd.concat(map(as_csv.frame, parts))) if parts else "name\n"
    parts.sort(key=lambda part: headline.TONES_WORST_FIRST.index(headline.of_result(part).tone))
    if format == "html" and parts:
        as_html = import_safely("timingkit.rendering.as_html")
        return str(as_html.joined([as_html.render(part, charts, not n, verbose) for n, part in enumerate(parts)]))
    renderer = as_text.render if format == "text" else as_markdown.render
    return "\n".join(renderer(part, verbose) for part in parts) or _NOTHING
