"""The public edge: a batch as the DataFrame that users hold, and back. Nothing else touches `DataFrame.attrs`.

pandas drops `attrs` in some steps and keeps them through filters, so they are believed only as far as the rows agree.
"""

from __future__ import annotations

import dataclasses
import heapq
import json
import os
from typing import Any

import numpy as np
import pandas as pd

from timingkit.events import caveats
from timingkit.events.batch import Batch
from timingkit.events.facts import Cost, Death, Evicted, Facts, Pause, Unfinished
from timingkit.events.generator_load import GeneratorLoad
from timingkit.events.table import COLUMNS, checked, unknown_outcomes
from timingkit.findings.entry import CodedFinding, all_worded
from timingkit.findings.finding import SEVERITIES, Finding
from timingkit.findings.stored import from_words
from timingkit.model.errors import InputError
from timingkit.model.labels import as_pairs

_ATTRS_KEY = "timingkit"
# The first version stored no number.
_VERSION = 2
_MOST_PAUSES = 500  # pandas copies `attrs` at every step.
# Whether a request is hung is not saved, since it is decided anew from the rows.
_SAVED_UNFINISHED_FIELDS = Unfinished._fields.index("is_hung")


def to_frame(batch: Batch) -> pd.DataFrame:
    table = caveats.with_column(batch).copy(deep=False)
    table.attrs[_ATTRS_KEY] = _as_plain_data(batch.facts) | {"version": _VERSION, "rows": _rows_by_name(table)}
    return table


def _as_plain_data(facts: Facts) -> dict[str, Any]:
    """pandas must be able to copy and save it."""
    data = dict(vars(facts))
    # An export must not give away a folder.
    data["places"] = [os.path.basename(each) for each in facts.places]
    data["dated"] = None
    data["findings"] = [dataclasses.asdict(each) for each in all_worded(facts.findings)]
    data["in_flight"] = [list(each[:_SAVED_UNFINISHED_FIELDS]) for each in facts.in_flight]
    data["evicted"] = [list(each) for each in facts.evicted]
    data["died"] = [list(each) for each in facts.died]
    data["strains"] = [list(each) for each in data.pop("generator_loads")]
    longest = heapq.nlargest(_MOST_PAUSES, facts.pauses, key=lambda each: each.seconds)
    data["pauses"] = [list(each) for each in longest]
    data["costs"] = {name: list(each) for name, each in facts.costs.items()}
    return data


def is_event_table(frame: pd.DataFrame) -> bool:
    """A part of an event table counts too, since it is not a table of the user's own."""
    return _ATTRS_KEY in frame.attrs or all(column in frame.columns for column in COLUMNS)


def from_frame(frame: Any) -> Batch:
    table = checked(frame)
    stored = frame.attrs.get(_ATTRS_KEY, {})
    try:
        stored = json.loads(json.dumps(stored))
        version = int(stored.get("version", 1))
        if version <= _VERSION:
            table = _with_facts_as_columns(table, stored) if version == 1 else table
            facts = _for_rows_left(_stored_facts(stored), stored.get("rows"), table) if stored else Facts()
            return caveats.from_column(Batch(table, facts))
        problem = f"are of version {version}, newer than this timingkit can read. Upgrade timingkit"
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
        problem = "are damaged. Read the events again"
    raise InputError(f'The event table\'s attrs["{_ATTRS_KEY}"] {problem}, or delete that key to use the rows alone.')


def filled_in_columns(attrs: dict[str, Any]) -> list[str]:
    """List the columns whose values version 1 made up, since its source did not give them."""
    stored = attrs.get(_ATTRS_KEY)
    if not isinstance(stored, dict):
        return []
    flags = {"ok": "failures_known", "start": "timestamps"}
    return [column for column, flag in flags.items() if not stored.get(flag, True)]


def _stored_facts(stored: dict[str, Any]) -> Facts:
    clocks = {name: [used] if isinstance(used, str) else used for name, used in stored.get("clocks", {}).items()}
    return Facts(
        source=str(stored.get("source", "")),
        places=tuple(map(str, stored.get("places", ()))),
        is_benchmark=bool(stored.get("is_benchmark")),
        machine=dict(stored.get("machine", {})),
        platforms=tuple(map(str, stored.get("platforms", ()))),
        clocks={name: tuple(map(str, used)) for name, used in clocks.items()},
        findings=tuple(map(_stored_finding, stored.get("findings", ()))),
        omitted={name: (int(count), int(failed)) for name, (count, failed) in stored.get("omitted", {}).items()},
        evicted=tuple(
            Evicted(str(name), as_pairs(labels), str(callers), bool(failed), int(count), *map(float, times))
            for name, labels, callers, failed, count, *times in stored.get("evicted", ())
        ),
        in_flight=tuple(
            Unfinished(str(name), int(user), float(start), float(age), *more[:3], *map(as_pairs, more[3:]))
            for name, user, start, age, *more in stored.get("in_flight", ())
        ),
        died=tuple(
            Death(int(user), float(time), str(error), *more) for user, time, error, *more in stored.get("died", ())
        ),
        generator_loads=tuple(GeneratorLoad(*map(float, each)) for each in stored.get("strains", ())),
        pauses=tuple(Pause(int(process), *map(float, times)) for process, *times in stored.get("pauses", ())),
        costs={name: Cost(*map(float, each)) for name, each in stored.get("costs", {}).items()},
        delays={path: float(seconds) for path, seconds in stored.get("delays", {}).items()},
        averaged=tuple(map(str, stored.get("averaged", ()))),
        is_steady=bool(stored.get("is_steady")),
        complete_since=None if stored.get("complete_since") is None else float(stored["complete_since"]),
        window=(float(stored["window"][0]), float(stored["window"][1])) if stored.get("window") else None,
        is_windowed=bool(stored.get("is_windowed")),
    )


def _stored_finding(stored: dict[str, Any]) -> CodedFinding:
    severity = SEVERITIES[SEVERITIES.index(stored["severity"])]
    operation = stored.get("operation")
    code, message, next_step = (str(stored[key]) for key in ("code", "message", "next_step"))
    return from_words(Finding(code, severity, message, next_step, operation and str(operation)))


def _with_facts_as_columns(table: pd.DataFrame, stored: dict[str, Any]) -> pd.DataFrame:
    """Version 1 filled in unknown outcomes and times, and said so only here."""
    columns: dict[str, Any] = {}
    made_up = filled_in_columns({_ATTRS_KEY: stored})
    if "ok" in made_up:
        columns["ok"] = unknown_outcomes(len(table))
    if "start" in made_up:
        columns["start"] = np.nan
    elif stored.get("stamped_at_end") or stored.get("start_tick"):
        tick_column = "end_tick" if stored.get("stamped_at_end") else "start_tick"
        columns[tick_column] = float(stored.get("start_tick", 0.0))
    return table.assign(**columns) if columns else table


def _for_rows_left(facts: Facts, before: dict[str, int] | None, table: pd.DataFrame) -> Facts:
    rows = _rows_by_name(table)
    if before is None or rows == before:
        return facts
    facts = facts.about(rows.__contains__)
    # There is no telling how many evicted events would have passed the filter.
    omitted = {name: counts for name, counts in facts.omitted.items() if rows[name] == before.get(name)}
    evicted = tuple(each for each in facts.evicted if each.name in omitted)
    users = set(table["user"].dropna().unique()) if facts.died else set()
    died = tuple(each for each in facts.died if each.user in users)
    return dataclasses.replace(facts, omitted=omitted, evicted=evicted, died=died)


def _rows_by_name(table: pd.DataFrame) -> dict[str, int]:
    return {str(name): int(count) for name, count in table["name"].value_counts(sort=False).items() if count}
