"""A history for programs: its JSON and its frame."""

from __future__ import annotations

from typing import Any

import pandas as pd

from timingkit.analysis.history.conclusion import BenchmarkHistory, History, Shift
from timingkit.analysis.history.line import Commit
from timingkit.findings.entry import all_worded
from timingkit.model.spellings import Spellings
from timingkit.rendering.documents import data
from timingkit.rendering.documents.gate import WordedGate, of_a_change


def data_of(history: History, spellings: Spellings) -> dict[str, Any]:
    line = history.line
    effort = history.effort
    return {
        "schema": data.SCHEMA,
        **WordedGate(history.judgements, of_a_change, spellings).data(),
        "confidence_level": history.confidence_level,
        "margin": history.margin,
        "range": history.range,
        "old": line.commits[0].hash,
        "new": line.commits[-1].hash,
        "commits": line.length,
        "measured": effort.measured,
        "newly_measured": effort.measured - effort.stored,
        "launches": effort.launches,
        "changes": list(map(_change, history.changes)),
        "stretches": list(map(_shift, history.stretches)),
        "benchmarks": list(map(_benchmark, history.operations.values())),
        "points": [
            {"benchmark": each.name, **_commit(commit), "position": commit.position, "ratio": ratio}
            for each in history.operations.values()
            for commit, ratio in each.points.items()
        ],
        "findings": all_worded(history.findings, spellings),
    }


def _commit(commit: Commit) -> dict[str, Any]:
    return {"commit": commit.hash, "subject": commit.subject, "date": commit.date, "tags": commit.tags}


def _shift(shift: Shift) -> dict[str, Any]:
    before, after = shift.span.hashes
    return {
        "benchmark": shift.benchmark,
        "before": before,
        "after": after,
        "verdict": shift.verdict,
        "ratio": shift.ratio,
    }


def _change(change: Shift) -> dict[str, Any]:
    return {
        "benchmark": change.benchmark,
        **_commit(change.span.after),
        "verdict": change.verdict,
        "ratio": change.ratio,
        "before": change.span.before.hash,
        "candidates": [each.hash for each in change.candidates],
        "inside": list(map(_change, change.inside)),
    }


def _benchmark(history: BenchmarkHistory) -> dict[str, Any]:
    return {
        "name": history.name,
        "margin": history.margin,
        "whole": history.whole and _shift(history.whole),
        "could_miss": history.most_unseen,
        "longest_episode": history.longest_episode,
        "finished": history.is_finished,
    }


def frame_of(history: History) -> pd.DataFrame:
    """There is a row for each change, for each stretch, and for each benchmark's whole range."""
    wholes = [each.whole for each in history.operations.values() if each.whole]
    kinds = {"change": history.changes, "stretch": history.stretches, "whole": wholes}
    shifts = [shift for each in kinds.values() for shift in each]
    columns: data.Columns = {
        "kind": [kind for kind, each in kinds.items() for _ in each],
        "before": [each.span.before.hash for each in shifts],
        "after": [each.span.after.hash for each in shifts],
        "subject": [each.candidates[0].subject if len(each.candidates) == 1 else None for each in shifts],
    }
    columns |= data.plain_columns(shifts, ["verdict"]) | data.estimate_columns(shifts, ["ratio"])
    return pd.DataFrame(columns, index=pd.Index([each.benchmark for each in shifts], name="name", dtype=object))
