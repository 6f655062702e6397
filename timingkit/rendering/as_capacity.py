"""A capacity as text, Markdown, JSON and CSV."""

from __future__ import annotations

import math

import pandas as pd

from timingkit.analysis.capacity import CapacityFigures
from timingkit.analysis.limits import NO_RUNAWAY, USUAL_ERRORS
from timingkit.model.words import count_of, duration, listing, percent, significant
from timingkit.rendering import as_csv, as_json, as_markdown, as_text, cells, measured, remarks, step_rows
from timingkit.rendering.text_layout import aligned, sections, wrapped

LEGEND = "! marks a figure that is not reliable by itself. The answer rests on the steps together."


def answer(result: CapacityFigures) -> str:
    load = result.load
    rules = listing([rule.text for rule in result.aim.rules if rule.below])
    doubt = "" if load.reliable else " That is not reliable: see the findings."
    if math.isnan(load.value):
        return "The capacity is not known."
    if not load.value and math.isfinite(load.high):
        return f"No load that was tried meets {rules}.{doubt}"
    digits = 3 if result.aim.is_rate else 6
    value, low, high = (significant(each, digits) for each in (load.value, load.low, load.high))
    unit = "requests a second" if result.aim.is_rate else "user" if load.value == 1 else "users"
    if math.isinf(load.high):
        text = (
            f"It takes at least {low} {unit} at {rules}" if load.low else f"It seems to take {value} {unit} at {rules}"
        )
    else:
        text = f"It takes {value} {unit}{f' ({low}-{high})' if low != high else ''} at {rules}"
    if not result.aim.is_rate and math.isfinite(result.throughput.value):
        cell = cells.of_statistic(result.throughput, "throughput")
        text += f", and then serves {cell.value} requests a second" + f" ({cell.interval})" * math.isfinite(
            result.throughput.high
        )
    return f"{text}.{doubt}"


def causes(result: CapacityFigures) -> list[str]:
    """What is in the way."""
    found = []
    binding = result.binding
    bounds = result.bounds
    if binding and math.isfinite(result.load.high):
        if binding.rule is USUAL_ERRORS:
            found.append(f"Errors set the limit: with no rule on them, {percent(binding.rule.limit)} are allowed.")
        elif binding.rule is NO_RUNAWAY:
            found.append("A growing backlog sets the limit.")
        elif len(result.aim.rules) > 1 or result.has_several_operations:
            found.append(f"The limit that it meets first is {binding.operation} {binding.rule.condition}.")
    if bounds and bounds.knee and bounds.throughput:
        found.append(
            f"With no queue a request takes {duration(bounds.response, 2)}. The most that it served was "
            f"{significant(bounds.throughput)} a second, so beyond about {significant(bounds.knee, 2)} "
            "users, more only add waiting."
        )
    if result.server_share is not None:
        found.append(f"Near that load, {percent(result.server_share)} of the response time is inside the server.")
    return found


def table(result: CapacityFigures) -> list[list[str]]:
    return step_rows.table(result.steps, result.aim.is_rate, result.binding.rule.statistic if result.binding else "")


def _legend(result: CapacityFigures) -> str:
    return f"In brackets is the {percent(result.load.confidence_level, 6)} interval. {LEGEND}" if result.steps else ""


def what_was_measured(result: CapacityFigures, in_full: bool = False) -> list[str]:
    origin = result.origin._replace(seconds=result.origin.seconds or sum(step.seconds for step in result.steps))
    counts = [count_of(len(result.steps), "step"), count_of(sum(step.count for step in result.steps), "request")]
    return [*measured.heading(origin, in_full), *counts]


def _text(result: CapacityFigures, verbose: bool) -> str:
    found = remarks.of_findings(result.findings)
    return sections(
        [
            wrapped(answer(result)) + wrapped(" ".join(causes(result))),
            as_text.what_was_measured(what_was_measured(result)),
            aligned(table(result)),
            as_text.listed(remarks.in_full(result.findings)) if verbose else as_text.in_brief(found),
            wrapped(_legend(result)),
        ]
    )


def _markdown(result: CapacityFigures, verbose: bool) -> str:
    opening = " ".join([f"**{as_markdown.escaped(answer(result))}**", *map(as_markdown.escaped, causes(result))])
    headings, *rows = table(result) or [[]]
    parts = [opening, as_markdown.paragraph(measured.SEPARATOR.join(what_was_measured(result)))]
    parts += [as_markdown.table(headings, rows), _legend(result)]
    return as_markdown.sections([*parts, *as_markdown.findings(remarks.of_findings(result.findings), verbose)])


def _json(result: CapacityFigures) -> str:
    binding = result.binding if math.isfinite(result.load.high) else None
    return as_json.text_of(
        {
            "schema": as_json.SCHEMA,
            "outcome": result.outcome,
            "require": [rule.text for rule in result.aim.rules],
            "confidence_level": result.load.confidence_level,
            "users": None if result.aim.is_rate else result.load,
            "rate": result.load if result.aim.is_rate else None,
            "throughput": result.throughput,
            "limited_by": binding and {"requirement": binding.rule.text, "operation": binding.operation},
            "knee": result.bounds and result.bounds.knee,
            "steps": result.steps,
            "findings": result.findings,
        }
    )


def frame(result: CapacityFigures) -> pd.DataFrame:
    columns = as_csv.columns(
        result.steps, ("load", "start", "seconds", "count", "failed", "outcome"), ("throughput", "mean", "p95")
    )
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(result.steps) + 1, name="step"))


def render(result: CapacityFigures, format: str, verbose: bool) -> str:
    if format == "csv":
        return as_csv.text_of(frame(result).rename(index=str))
    return _json(result) if format == "json" else (_text if format == "text" else _markdown)(result, verbose)
