"""Reads a file by the format that is named, or else by the first that claims it."""

from __future__ import annotations

import pandas as pd

from timingkit.model.errors import InputError, one_of
from timingkit.model.formatting import listing
from timingkit.readers import typed
from timingkit.readers.document import Document
from timingkit.readers.formats import FORMATS, aggregates, exported, plain
from timingkit.readers.gathering import gathered
from timingkit.readers.hints import Hints, option
from timingkit.readers.loading import loaded
from timingkit.readers.opened import Opened
from timingkit.readers.spool import Spooled

_WRONG_FIELD = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)
_NAMED = {name: format for format in FORMATS for name in format.NAMES}


def read_file(path: str, hints: Hints, may_spill: bool) -> Spooled:
    named = hints.format and _NAMED[one_of(hints.format.lower(), "format", sorted(_NAMED))]
    with loaded(path, hints, is_frugal=may_spill) as raw:
        file = Opened.of_bytes(raw)
        document = file.document
        document.hint("format")
        if named and named is not plain and aggregates.claims(file):
            named = None
        format = named or next(each for each in FORMATS if each.claims(file))
        try:
            events = gathered(format.batches(file), document, may_spill, is_final=format is exported)
        except _WRONG_FIELD as error:
            if isinstance(error, InputError) or not (named or file.shape.startswith("json")):
                raise
            document.refuse(
                f"is read as {hints.format or ' or '.join(format.NAMES)}, but a field is missing or wrong ({error}). "
                "Check its format, or save it again."
            )
    return _with_every_hint_obeyed(document, events)


def read_frame(frame: pd.DataFrame, hints: Hints) -> Spooled:
    document = Document("The DataFrame", b"", hints)
    rows = typed.frame_rows(document, frame)
    aggregates.refuse_summary_table(rows)
    return _with_every_hint_obeyed(document, gathered([plain.read(rows)], document, may_spill=False))


def _with_every_hint_obeyed(document: Document, events: Spooled) -> Spooled:
    given = document.hints.given()
    if unused := [option(name, value) for name, value in given.items() if name not in document.notes.used_hints]:
        source = events.facts.source or "an event table"
        document.refuse(f"is read as {source} data, and has no use for {listing(unused)}. Leave that out.")
    return events
