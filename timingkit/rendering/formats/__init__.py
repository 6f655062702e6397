"""A module for each format. A format knows documents, and nothing of the results that they came from."""

from __future__ import annotations

from timingkit.model.unpatched import import_safely
from timingkit.rendering.document import Document


def written(document: Document, format: str, verbose: bool = False) -> str:
    """Each format's module is loaded only when it is used, since the templates take a while."""
    return str(import_safely(f"{__name__}.as_{format}").render(document, verbose))
