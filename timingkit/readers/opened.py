"""An opened file, and the views by which a format recognises it. Looking changes nothing."""

from __future__ import annotations

import copy
import functools
import re
from collections.abc import Iterator
from typing import Any, Literal

from timingkit.model.errors import InputError
from timingkit.readers import delimited, json_text, loading, typed, workbook
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows

_HEAD_LINES = 2000  # by judgement: enough to tell formats apart
_LINES_ABOVE_JSON = 5  # how far down a JSON document is looked for, to say that it has text above it
FileShape = Literal["binary", "parquet", "json", "json lines", "xml", "text"]


class OpenedFile:
    """`document` is decoded, unless the shape is binary or Parquet. `json` is a JSON document's value, or None."""

    def __init__(self, document: Document, shape: FileShape) -> None:
        self.document = document.whole() if shape in ("json", "parquet") else document
        self.shape = shape
        self.json: Any = json_text.parse(self.document) if shape == "json" else None

    @classmethod
    def of_bytes(cls, document: Document) -> OpenedFile:
        if document.data.startswith(typed.PARQUET_MAGIC):
            return cls(document, "parquet")
        if document.data.startswith(workbook.MAGIC):
            return cls.of_text(workbook.sheet_as_text(document.whole()))
        if loading.holds_text(document):
            return cls.of_text(loading.decoded(document))
        return cls(document, "binary")

    @classmethod
    def of_text(cls, document: Document) -> OpenedFile:
        if re.match(rb"\s*<[?!a-zA-Z]", document.data):
            return cls(document, "xml")
        if not json_text.is_document(document):
            document.check_line_lengths()
        if json_text.is_docker_log(document):
            return cls.of_text(json_text.unwrap_docker_log(document))
        if json_text.is_lines(document):
            return cls(document, "json lines")
        return cls(document, "json" if json_text.is_document(document) else "text")

    @property
    def is_json(self) -> bool:
        return self.shape in ("json", "json lines")

    @functools.cached_property
    def head(self) -> list[str]:
        """These are the first lines that are not blank, if the file is plain text."""
        if self.shape != "text":
            return []
        return [line for line in self.document.head()[:_HEAD_LINES] if line.strip()]

    def tables(self, first: Rows | None = None) -> Iterator[Rows]:
        """Gives each piece as a table, laid out as `first` is. They can be gone through only once."""
        if first is None:
            first = self.peek()
        if first is None:
            assert isinstance(self._table, InputError)
            raise self._table
        following = first.following
        self._table = InputError("The file has been read already.")
        for piece in self.document.pieces(has_lines=following is not None):
            yield following(piece) if following and piece is not self.document else first

    def peek(self) -> Rows | None:
        """Gives the first piece as a table, if it can be laid out as one."""
        return None if isinstance(self._table, InputError) else copy.copy(self._table)

    def has(self, *headings: str) -> bool:
        rows = self.peek()
        return rows is not None and rows.has(*headings)

    def has_keys(self, *keys: str) -> bool:
        """Says whether a JSON document has all these keys at its top."""
        return isinstance(self.json, dict) and all(key in self.json for key in keys)

    def first_of(self, key: str | None) -> dict[str, Any]:
        """Gives the first object in the JSON list under this key, or with None, at the top. It may be empty."""
        items = self.json
        if key is not None:
            items = items.get(key) if isinstance(items, dict) else None
        if isinstance(items, list) and items and isinstance(items[0], dict):
            return items[0]
        return {}

    def objects(self) -> Iterator[list[Any]]:
        """Gives the objects on each piece's lines. A JSON document is a single object."""
        if self.shape == "json lines":
            yield from map(json_text.objects, self.document.pieces())
        else:
            yield [self.json]

    @functools.cached_property
    def _table(self) -> Rows | InputError:
        document = self.document
        try:
            if self.shape == "binary":
                document.refuse("is not a text file in a known format. Export the results as CSV.")
            if self.shape == "parquet":
                return typed.parquet_rows(document)
            if self.shape == "json":
                return json_text.document_as_rows(document, self.json)
            if self.shape == "json lines":
                return json_text.lines_as_rows(document)
            _refuse_text_above_json(document)
            return delimited.open_rows(document)
        except InputError as refusal:  # It is raised only if no format knows the file.
            return refusal


def _refuse_text_above_json(document: Document) -> None:
    top = document.head()[:_LINES_ABOVE_JSON]
    start = next((number for number, line in enumerate(top, 1) if line.strip() in ("{", "[")), 1)
    if start > 1:
        document.refuse(f"has text above its JSON, which begins at line {start}. Delete that text.")
