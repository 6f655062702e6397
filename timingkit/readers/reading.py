"""Reads a file by the first format that claims it."""

from __future__ import annotations

import dataclasses

from timingkit.model import catalogue
from timingkit.model.batch import Batch, joined
from timingkit.model.errors import InputError
from timingkit.readers.document import BadLine, Hints, load
from timingkit.readers.formats import FORMATS
from timingkit.readers.opened import Opened

_WRONG_FIELD = (LookupError, TypeError, ValueError, AttributeError, OverflowError)


def read_file(path: str, hints: Hints) -> Batch:
    file = Opened.of_bytes(load(path, hints))
    if file.shape != "text":
        return _read(file)
    document = file.document
    findings = list(document.findings)
    try:
        return _read(Opened.of_text(document))
    except BadLine as error:
        # A bad last line with no newline after it is where the tool was stopped, and no reason to refuse the rest.
        whole_lines = document.data.rfind(b"\n") + 1
        if not whole_lines or error.line != document.data.count(b"\n") + 1:
            raise
        document = dataclasses.replace(document, data=document.data[:whole_lines], findings=findings)
        document.note(catalogue.CUT_LINE, line=error.line)
        try:
            return _read(Opened.of_text(document))
        except InputError:
            raise error from None


def _read(file: Opened) -> Batch:
    try:
        batch = joined(next(format for format in FORMATS if format.claims(file)).batches(file))
    except _WRONG_FIELD as error:
        if isinstance(error, InputError) or file.shape != "json":
            raise
        file.document.refuse(
            f"looks like a benchmark's results, but a field is missing or wrong ({error}). Save it again."
        )
    return Batch(batch.table, batch.facts.with_findings(*file.document.findings))
