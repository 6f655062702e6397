"""The one place that opens a file: it unpacks, decodes and enforces the size limits."""

from __future__ import annotations

import codecs
import contextlib
import dataclasses
import gzip
import io
import re
import sys
import zlib
from dataclasses import dataclass, field
from typing import IO, Any, NoReturn

import numpy as np
import pyarrow as pa

from timingkit.model import catalogue
from timingkit.model.errors import InputError, one_of
from timingkit.model.finding import Finding
from timingkit.model.units import UNIT_SECONDS

MAX_BYTES = 4 << 30
MAX_LINE_BYTES = 16 << 20
MAX_VALUES = 100_000_000
_MAX_PACKING, _ANY_PACKING_UP_TO = 300, 256 << 20
_HEAD_BYTES = 256 << 10
_CHOICES: dict[str, Any] = {
    "unit": UNIT_SECONDS,
    "time_unit": UNIT_SECONDS,
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Hints:
    """What the caller said about the file. `tk.read` documents each."""

    unit: str | None = None
    duration: str | None = None
    name: str | None = None
    start: str | None = None
    end: str | None = None
    ok: str | None = None
    user: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and name in _CHOICES:
                one_of(value, name, _CHOICES[name])
            elif not isinstance(value, str | None):
                raise InputError(f"{name} must be text, but is {value!r}.")


def option(name: str, example: str) -> str:
    return f'--{name.replace("_", "-")} {example} (in Python, {name}="{example}")'


class BadLine(InputError):
    def __init__(self, label: str, line: int, problem: str) -> None:
        super().__init__(f"{label}, line {line}: {problem}")
        self.line = line


@dataclass
class Document:
    """A file's text as UTF-8, with every line ending in a bare newline."""

    label: str
    data: bytes
    hints: Hints
    findings: list[Finding] = field(default_factory=list)

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.label} {problem}")

    def refuse_line(self, line: int, problem: str, unit: str = "line") -> NoReturn:
        """`unit` is "item" where the number counts a JSON list's items."""
        if unit != "line":
            raise InputError(f"{self.label}, {unit} {line}: {problem}")
        raise BadLine(self.label, line, problem)

    def note(self, entry: catalogue.Entry, operation: str | None = None, **fields: Any) -> None:
        self.findings.append(entry(operation, file=self.label, **fields))

    def head(self) -> list[str]:
        """The first lines, for telling formats apart."""
        end = self.data.find(b"\n", _HEAD_BYTES)
        return self.data[: end if end > 0 else _HEAD_BYTES + MAX_LINE_BYTES].decode(errors="replace").split("\n")

    def lines(self) -> enumerate[bytes]:
        return enumerate(io.BytesIO(self.data), 1)

    def check_line_lengths(self) -> None:
        position = 0
        while len(self.data) - position > MAX_LINE_BYTES:
            newline = self.data.rfind(b"\n", position, position + MAX_LINE_BYTES)
            if newline < 0:
                line = self.data.count(b"\n", 0, position) + 1
                self.refuse(
                    f"has a line ({line}) longer than the limit of {MAX_LINE_BYTES >> 20} MB. Check its format."
                )
            position = newline + 1


def load(path: str, hints: Hints) -> Document:
    """The unpacked bytes, not yet decoded. "-" is standard input."""
    document = Document("standard input" if path == "-" else path, b"", hints)
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            document.data = _read_all(file, document)
    except FileNotFoundError:
        document.refuse("does not exist. Check the path.")
    except OSError as error:
        document.refuse(f"cannot be read: {error.strerror}.")
    if document.data.startswith(b"\x1f\x8b"):
        document.data = _unpacked(document)
    return document


def _read_all(file: IO[bytes], document: Document) -> bytes:
    size = file.seek(0, io.SEEK_END) if file.seekable() else 0
    if size:
        file.seek(0)
    data = b"" if size > MAX_BYTES else file.read(size or _HEAD_BYTES)
    if not size and data.strip(b"\0"):
        sink = io.BytesIO()
        while data and sink.tell() <= MAX_BYTES:
            sink.write(data)
            data = file.read(1 << 24)
        data = sink.getvalue()
    if max(size, len(data)) > MAX_BYTES:
        document.refuse(f"is larger than the limit of {MAX_BYTES >> 30} GB. Split it, or save it as Parquet.")
    return data


def _unpacked(document: Document) -> bytes:
    packed, sink = io.BytesIO(document.data), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while chunk := file.read1(1 << 22):
                sink.write(chunk)
                if sink.tell() > min(MAX_BYTES, max(_ANY_PACKING_UP_TO, _MAX_PACKING * packed.tell())):
                    document.refuse(
                        f"unpacks to more than the limit ({MAX_BYTES >> 30} GB, or {_MAX_PACKING} times its size). "
                        "If it is genuine, unpack and split it first."
                    )
    except EOFError:
        document.note(catalogue.CUT_GZIP)
    except (OSError, zlib.error) as error:
        document.refuse(f"is damaged gzip data ({error}). Copy the file again.")
    return sink.getvalue()


def decoded(raw: Document) -> Document:
    document = dataclasses.replace(raw, findings=list(raw.findings))
    data, encoding = document.data, document.hints.encoding or _marked_encoding(document.data)
    if encoding is None:
        if b"\0" in data[:1024]:
            document.refuse("is not a text file in a known format. Export the results as CSV.")
        data = data.removeprefix(codecs.BOM_UTF8)
        if not _is_utf8(data, data.rfind(b"\n") + 1 or len(data)):  # the last line may be cut inside a character
            declared = re.match(rb"""\s*<\?xml[^>]{0,99}encoding=["'](?!utf)([\w-]+)""", data, re.IGNORECASE)
            encoding = (
                declared[1].decode() if declared else "utf-8" if _is_mostly_utf8(data[:_HEAD_BYTES]) else "cp1252"
            )
            if not declared and encoding == "cp1252":
                document.note(catalogue.ENCODING, option=option("encoding", "cp1251"))
    if encoding:
        try:
            data = data.decode(encoding, "backslashreplace").lstrip("\ufeff").encode(errors="replace")
        except (LookupError, ValueError):
            document.refuse(f"cannot be read as {encoding!r}. Name an encoding, as in {option('encoding', 'cp1252')}.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    document.data = data.rstrip(b"\x1a\0") if data.endswith((b"\x1a", b"\0")) else data
    if not re.search(rb"\S", document.data):
        document.refuse("is empty. Check that the tool wrote its results there.")
    return document


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows in the zero byte of each ASCII character.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance, so what is not is then only a stray byte."""
    valid = data.decode(errors="ignore")
    return len(valid.encode()) - len(valid) > len(data) - len(valid.encode())


def _is_utf8(data: bytes, length: int) -> bool:
    offsets = pa.py_buffer(np.array([0, length], np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
