"""What reports and comparisons share: they map names to figures, and can be written in every format."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import pandas as pd

from timingkit._errors import InputError
from timingkit._finding import Finding
from timingkit._words import listing

FORMATS = {".txt": "text", ".json": "json", ".md": "markdown", ".csv": "csv", ".html": "html", ".htm": "html"}
_Figures = TypeVar("_Figures")


class Result(Mapping[str, _Figures]):
    def __init__(
        self, operations: Mapping[str, _Figures], findings: tuple[Finding, ...], confidence_level: float
    ) -> None:
        self._operations = operations
        self.findings = findings
        self.confidence_level = confidence_level

    def __getitem__(self, name: str) -> _Figures:
        if name not in self._operations:
            raise KeyError(f"No operation is named {name!r}. There are: {listing(list(self), 8) or 'none'}.")
        return self._operations[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._operations)

    def __len__(self) -> int:
        return len(self._operations)

    def __str__(self) -> str:
        return self._render("text").rstrip("\n")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from timingkit.reporting.as_html import embedded

        return embedded(self)

    def to_json(self) -> str:
        """Strict JSON, in which a limit that is infinite or a value that is unknown is null."""
        return self._render("json")

    def to_frame(self) -> pd.DataFrame:
        """One row for each operation, indexed by name."""
        from timingkit.reporting.as_csv import frame

        return frame(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the suffix names: .html, .json, .md, .csv or .txt."""
        write(path, self._render(format_of(path)))

    def _render(self, format: str) -> str:
        return str(importlib.import_module(f"timingkit.reporting.as_{format}").render(self))


def format_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"The format of {path} is not known. End its name in {', '.join(FORMATS)}.")
    return FORMATS[suffix]


def write(path: str | os.PathLike[str], text: str) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
