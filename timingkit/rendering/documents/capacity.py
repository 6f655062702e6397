"""A capacity as a document."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from timingkit.analysis.capacity.conclusion import CapacityFigures
from timingkit.analysis.capacity.goal import NO_RUNAWAY, USUAL_ERRORS
from timingkit.findings.entry import all_worded
from timingkit.model.formatting import count_of, duration, listing, percent, significant
from timingkit.model.names import ALL_REQUESTS
from timingkit.model.spellings import Spellings, verbose_option
from timingkit.model.statistics import THROUGHPUT
from timingkit.model.unpatched import import_safely
from timingkit.rendering import cells
from timingkit.rendering.document import Document, Gallery, Grid, Headline, Legend, PageParts, Section, Tone
from timingkit.rendering.documents import conditions, data, steps
from timingkit.rendering.documents.notices import NoticeWriter, has_a_warning

_CHARTS_CAPTION = (
    "Each point is a step, with its interval if it has one. A hollow one is not reliable by itself. A cross was cut "
    "short, was held back by the load generator, or is off the scale. The green band is the capacity's interval."
)


def document(result: CapacityFigures, spellings: Spellings) -> Document:
    return Document(
        sections=lambda: [_section(result, spellings)],
        data=lambda: _data(result, spellings),
        frame=lambda: _frame(result),
        verbose_option=verbose_option(spellings),
    )


def _section(result: CapacityFigures, spellings: Spellings) -> Section:
    origin = result.origin._replace(seconds=result.origin.seconds or sum(step.seconds for step in result.steps))
    requests = sum(step.count for step in result.steps)
    caption = (
        f"In brackets is the {percent(result.load.confidence_level, 6)} interval. Each step is judged as a gate would "
        "judge it alone, and ! marks a figure that is not reliable. The answer rests on the steps together."
    )
    return Section(
        title="Capacity",
        place=conditions.place(origin),
        headline=Headline(_tone(result), answer(result)),
        explanation=list(_causes(result)),
        conditions=[conditions.of_origin(origin, count_of(len(result.steps), "step"), count_of(requests, "request"))],
        steps=_steps(result),
        legend=Legend(caption=caption if result.steps else ""),
        notices=NoticeWriter(spellings).sorted_out(result.findings),
        page_parts=functools.partial(_page_parts, result),
    )


def _steps(result: CapacityFigures) -> Grid | None:
    binding = result.binding
    if not binding:
        return steps.grid(result.steps, result.goal.is_rate)
    is_of_a_part = result.has_several_operations and binding.operation != ALL_REQUESTS
    operation = binding.operation if is_of_a_part else ""
    return steps.grid(result.steps, result.goal.is_rate, binding.requirement.statistic, operation)


def _tone(result: CapacityFigures) -> Tone:
    if any(finding.severity == "problem" for finding in result.findings):
        return "problem"
    return "good" if result.outcome == "pass" and not has_a_warning(result.findings) else "warning"


def answer(result: CapacityFigures) -> str:
    """The users and the throughput that it names are those of one load."""
    load = result.load
    is_rate = result.goal.is_rate
    limits = listing([each.text for each in result.goal.upper_limits])
    doubt = "" if load.reliable else " That is not reliable: see the findings."
    if load.value == 0:
        return f"No load that was tried meets {limits}.{doubt}"
    unit = "requests a second" if is_rate else "users"
    value, low, high = (steps.load_in_words(each, is_rate) for each in (load.value, load.low, load.high))
    if math.isnan(load.value):
        at_most = f" It is at most {high} {unit} at {limits}." if math.isfinite(load.high) else ""
        return f"The capacity is not known.{at_most}"
    amount = "1 user" if load.value == 1 and not is_rate else f"{value} {unit}"
    if math.isfinite(load.high):
        text = f"It takes {amount}" if low == high else f"It takes {amount} ({low}-{high})"
    elif not load.low:
        text = f"It seems to take {amount}"
    else:
        text = f"It takes at least {amount}" if low == value else f"It seems to take {amount} ({low} or more)"
    text += f" at {limits}"
    if not is_rate and math.isfinite(result.throughput.value):
        served = cells.of_statistic(result.throughput, THROUGHPUT)
        text += f", and then serves {served.value} requests a second"
        text += f" ({served.interval})" if math.isfinite(result.throughput.high) else ""
    return f"{text}.{doubt}"


def _causes(result: CapacityFigures) -> Iterator[str]:
    """Say what is in the way."""
    binding = result.binding
    bounds = result.bounds
    if binding and math.isfinite(result.load.high):
        if binding.requirement == USUAL_ERRORS:
            yield f"Errors set the limit: with no rule on them, {percent(USUAL_ERRORS.limit)} are allowed."
        elif binding.requirement == NO_RUNAWAY:
            yield "A growing backlog sets the limit."
        elif len(result.goal.requirements) > 1 or result.has_several_operations:
            yield f"The limit that it meets first is {binding.operation} {binding.requirement.condition}."
    if bounds and bounds.knee and bounds.throughput:
        yield (
            f"With no queue a request takes {duration(bounds.response, 2)}. The most that it served was "
            f"{significant(bounds.throughput)} a second, so beyond about {significant(bounds.knee, 2)} "
            "users, more only add waiting."
        )
    if result.server_share is not None:
        yield f"Near that load, {percent(result.server_share)} of the response time is inside the server."


def _page_parts(result: CapacityFigures) -> PageParts:
    charts = import_safely("timingkit.rendering.charts.capacity")
    drawn = [charts.latency(result), charts.throughput(result)] if any(step.count for step in result.steps) else []
    method = (
        "More load is taken to be never better. The answer is where a line through the nearest steps crosses the "
        "limit, or else lies between the highest load that clearly met it and the lowest that clearly missed it. It is "
        f"a {percent(result.load.confidence_level, 6)} interval for the target as it was during this test."
    )
    return PageParts(
        opening_charts=Gallery(drawn, caption=_CHARTS_CAPTION, is_large=True) if drawn else None,
        method=[method],
        about={"Machine": conditions.machine(result.origin)},
    )


def _data(result: CapacityFigures, spellings: Spellings) -> dict[str, Any]:
    limited_by = None
    if result.binding and math.isfinite(result.load.high):
        requirement, operation = result.binding
        # A limit that nobody asked for names no operation.
        limited_by = {
            "requirement": requirement.text,
            "operation": None if requirement in result.goal.implied else operation,
        }
    return {
        "schema": data.SCHEMA,
        "outcome": result.outcome,
        "require": [each.text for each in result.goal.requirements],
        "confidence_level": result.load.confidence_level,
        "users": None if result.goal.is_rate else result.load,
        "rate": result.load if result.goal.is_rate else None,
        "throughput": result.throughput,
        "limited_by": limited_by,
        "knee": result.bounds and result.bounds.knee,
        "steps": result.steps,
        "findings": all_worded(result.findings, spellings),
    }


def _frame(result: CapacityFigures) -> pd.DataFrame:
    columns = data.plain_columns(result.steps, ("load", "start", "seconds", "count", "failed", "outcome"))
    columns |= data.estimate_columns(result.steps, ("throughput", "mean", "p95"))
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(result.steps) + 1, name="step"))
