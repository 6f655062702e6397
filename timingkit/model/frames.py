"""The public edge: a batch as the DataFrame that users hold, and back. Nothing else touches `DataFrame.attrs`.

pandas drops `attrs` in some steps and keeps them through filters, so they are believed only as far as the rows agree.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from timingkit.model import caveats
from timingkit.model.batch import Batch
from timingkit.model.errors import InputError
from timingkit.model.facts import Death, Facts, Unfinished
from timingkit.model.finding import Finding
from timingkit.model.table import checked, unknown_outcomes

_KEY = "timingkit"
_VERSION = 2  # the first had no number


def to_frame(batch: Batch) -> pd.DataFrame:
    table, facts = caveats.with_column(batch).copy(deep=False), batch.facts
    # Plain data, so that pandas can copy and save it.
    table.attrs[_KEY] = vars(facts) | {
        "version": _VERSION,
        "rows": _rows_by_name(table),
        "findings": [dataclasses.asdict(finding) for finding in facts.findings],
        "in_flight": [list(each) for each in facts.in_flight],
        "died": [list(each) for each in facts.died],
    }
    return table


def from_frame(frame: Any) -> Batch:
    return caveats.from_column(_with_stored_facts(frame))


def _with_stored_facts(frame: Any) -> Batch:
    table = checked(frame)
    if not (stored := frame.attrs.get(_KEY)):
        return Batch(table, Facts())
    try:
        version, facts = int(stored.get("version", 1)), _facts(stored)
        if version == 1:
            return Batch(_with_facts_as_columns(table, stored), facts)
        if version == _VERSION:
            return Batch(table, _for_rows_left(facts, dict(stored.get("rows", {})), table))
        problem = f"are of version {version}, newer than this timingkit can read. Upgrade timingkit"
    except (TypeError, ValueError, KeyError, AttributeError):
        problem = "are damaged. Read the events again"
    raise InputError(f'The event table\'s attrs["{_KEY}"] {problem}, or delete that key to use the rows alone.')


def _facts(stored: dict[str, Any]) -> Facts:
    finding_fields = [field.name for field in dataclasses.fields(Finding)]
    return Facts(
        source=str(stored.get("source", "")),
        machine=dict(stored.get("machine", {})),
        platforms=tuple(stored.get("platforms", ())),
        clocks={
            name: (used,) if isinstance(used, str) else tuple(used) for name, used in stored.get("clocks", {}).items()
        },
        findings=tuple(Finding(*(each[name] for name in finding_fields)) for each in stored.get("findings", ())),
        omitted={name: (int(count), int(failed)) for name, (count, failed) in stored.get("omitted", {}).items()},
        in_flight=tuple(Unfinished(*each) for each in stored.get("in_flight", ())),
        died=tuple(Death(*each) for each in stored.get("died", ())),
        averaged=tuple(stored.get("averaged", ())),
    )


def _with_facts_as_columns(table: pd.DataFrame, stored: dict[str, Any]) -> pd.DataFrame:
    """Version 1 filled in unknown outcomes and times, and said so only here."""
    columns: dict[str, Any] = {}
    if not stored.get("failures_known", True):
        columns["ok"] = unknown_outcomes(len(table))
    if not stored.get("timestamps", True):
        columns["start"] = np.nan
    elif stored.get("stamped_at_end") or stored.get("start_tick"):
        columns["end_tick" if stored.get("stamped_at_end") else "start_tick"] = float(stored.get("start_tick", 0.0))
    return table.assign(**columns)


def _for_rows_left(facts: Facts, before: dict[str, int], table: pd.DataFrame) -> Facts:
    rows = _rows_by_name(table)
    if rows == before:
        return facts
    facts = facts.about(rows.__contains__)
    # There is no telling how many evicted events would have passed the filter.
    omitted = {name: counts for name, counts in facts.omitted.items() if rows[name] == before.get(name)}
    users = set(table["user"].dropna().unique()) if facts.died else set()
    return dataclasses.replace(facts, omitted=omitted, died=tuple(each for each in facts.died if each.user in users))


def _rows_by_name(table: pd.DataFrame) -> dict[str, int]:
    return {str(name): int(count) for name, count in table["name"].value_counts(sort=False).items() if count}
