"""A test run's benchmarks as one document: a report on those that ran alone, and a comparison for the rest."""

from __future__ import annotations

from typing import Any

import pandas as pd

from timingkit.model.spellings import Spellings, verbose_option
from timingkit.rendering.document import TONES_WORST_FIRST, Document, Section
from timingkit.rendering.documents.data import SCHEMA


def document(report: Document | None, comparison: Document | None, spellings: Spellings) -> Document:
    parts = [part for part in (report, comparison) if part]

    def sections() -> list[Section]:
        found = [section for part in parts for section in part.sections()]
        return sorted(found, key=lambda section: TONES_WORST_FIRST.index(section.headline.tone))

    def data() -> dict[str, Any]:
        return {"schema": SCHEMA, "report": report and report.data(), "comparison": comparison and comparison.data()}

    def frame() -> pd.DataFrame:
        return pd.concat([part.frame() for part in parts]) if parts else pd.DataFrame(index=pd.Index([], name="name"))

    return Document(
        sections=sections,
        data=data,
        frame=frame,
        verbose_option=verbose_option(spellings),
        when_empty="No benchmark ran.",
    )
