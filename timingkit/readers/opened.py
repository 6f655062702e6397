"""An opened file, and the views by which a format recognises it. Looking changes nothing."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import Any, Literal

from timingkit.model.errors import InputError
from timingkit.readers import delimited, json_text, loading, typed, workbook
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows

Shape = Literal["binary", "parquet", "json", "json lines", "xml", "text"]


class Opened:
    """`document` is decoded, unless the shape is binary or Parquet. `json` is a JSON document's value, or None."""

    def __init__(self, document: Document, shape: Shape) -> None:
        self.document = document.whole() if shape in ("json", "parquet") else document
        self.shape = shape
        self.json: Any = json_text.parse(self.document) if shape == "json" else None

    @classmethod
    def of_bytes(cls, document: Document) -> Opened:
        if document.data.startswith(typed.PARQUET_MAGIC):
            return cls(document, "parquet")
        if document.data.startswith(workbook.MAGIC):
            return cls.of_text(workbook.as_text(document.whole()))
        return cls.of_text(loading.decoded(document)) if loading.is_text(document) else cls(document, "binary")

    @classmethod
    def of_text(cls, document: Document) -> Opened:
        if re.match(rb"\s*<[?!a-zA-Z]", document.data):
            return cls(document, "xml")
        if not json_text.is_document(document):
            document.check_line_lengths()
        if json_text.is_dockers(document):
            return cls.of_text(json_text.unwrapped(document))
        if json_text.is_lines(document):
            return cls(document, "json lines")
        return cls(document, "json" if json_text.is_document(document) else "text")

    @functools.cached_property
    def head(self) -> list[str]:
        """The first lines of plain text that are not blank."""
        return [line for line in self.document.head()[:2000] if line.strip()] if self.shape == "text" else []

    def tables(self, first: Rows | None = None) -> Iterator[Rows]:
        """Each piece of the file as a table. They can be gone through once."""
        if (first := self.peek() if first is None else first) is None:
            assert isinstance(self._table, InputError)
            raise self._table
        following = first.following
        self._table = InputError("The file has been read already.")
        for piece in self.document.pieces(has_lines=following is not None):
            yield following(piece) if following and piece is not self.document else first

    def peek(self) -> Rows | None:
        """The first piece as a table, if it can be laid out as one."""
        return None if isinstance(self._table, InputError) else self._table.with_header(self._table.header)

    def has(self, *headings: str) -> bool:
        return (rows := self.peek()) is not None and rows.has(*headings)

    def has_keys(self, *keys: str) -> bool:
        """At the top of a JSON document."""
        return isinstance(self.json, dict) and all(key in self.json for key in keys)

    def first_of(self, key: str | None) -> dict[str, Any]:
        """The first object in the JSON list under this key, or with None, at the top. Empty if there is none."""
        items = self.json if key is None else self.json.get(key) if isinstance(self.json, dict) else None
        return items[0] if isinstance(items, list) and items and isinstance(items[0], dict) else {}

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
            if start := next((n for n, line in enumerate(document.head()[:5]) if line.strip() in ("{", "[")), 0):
                document.refuse(f"has text above its JSON, which begins at line {start + 1}. Delete that text.")
            return delimited.open_rows(document)
        except InputError as refusal:  # which stands only if no format knows the file
            return refusal
