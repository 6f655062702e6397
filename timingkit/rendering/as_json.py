"""Strict JSON. docs/formats.md describes the schema."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

from timingkit.analysis.results import Changes, Summary
from timingkit.rendering import verdicts

SCHEMA = 1


def render(result: Summary | Changes) -> str:
    requirements = [
        {
            "requirement": verdicts.requirement(judgement, result),
            "operation": judgement.operation,
            "outcome": judgement.outcome,
            "passed": judgement.passed,
            "reason": verdicts.reason(judgement, result),
        }
        for judgement in result.judgements
    ]
    document: dict[str, Any] = {
        "schema": SCHEMA,
        "passed": result.outcome == "pass" if requirements else None,
        "requirements": requirements,
        "confidence_level": result.confidence_level,
        "operations": list(result.operations.values()),
    }
    if isinstance(result, Summary):
        law = result.law and _plain(result.law) | {"c_r": result.law.c_r, "c_x": result.law.c_x}
        document |= {"law": law, "source": result.origin.source or None, "machine": result.origin.machine}
        document |= {"tree": result.tree, "steps": result.steps, "against_fastest": result.against_fastest}
        document |= {"all_requests": result.all_requests and result.all_requests.operation}
    else:
        document |= {name: getattr(result, name) for name in ("statistic", "margin", "verdict", "added", "removed")}
    return text_of(document | {"findings": result.findings})


def text_of(document: dict[str, Any]) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.name[0] != "_"}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
