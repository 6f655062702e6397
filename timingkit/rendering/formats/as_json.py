"""Strict JSON. docs/formats.md describes the schema."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

from timingkit.rendering.document import Document


def render(document: Document, verbose: bool) -> str:
    """It always has everything."""
    return json.dumps(_plain(document.data()), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = _public_fields(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    is_from_numpy = hasattr(value, "item")
    value = value.item() if is_from_numpy else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _public_fields(value: Any) -> dict[str, Any]:
    return {each.name: getattr(value, each.name) for each in dataclasses.fields(value) if not each.name.startswith("_")}
