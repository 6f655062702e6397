"""The one place that opens a file: it unpacks it, decodes it, and cuts it into pieces of whole lines."""

from __future__ import annotations

import codecs
import contextlib
import dataclasses
import itertools
import re
import sys
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from timingkit.findings import catalogue
from timingkit.readers.document import HEAD_BYTES, MAX_LINE_BYTES, Document, count_of
from timingkit.readers.hints import Hints, option

PIECE_BYTES = 8 << 20
MAX_PACKING = 300
ANY_PACKING_UP_TO = 256 << 20
_MOST_BLOCKS = 3  # the allocator asks the system anew for anything of 32 MB, which is slow
_PACKED_BYTES = 256 << 10
_GZIP = 31  # zlib's name for its framing
_MOST_LINES_IN_A_CELL = 2000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextlib.contextmanager
def loaded(path: str, hints: Hints, is_frugal: bool) -> Iterator[Document]:
    """The unpacked bytes, not yet decoded. "-" is standard input. Larger pieces are quicker, unless `is_frugal`."""
    document = Document("standard input" if path == "-" else path, b"", hints)
    with contextlib.ExitStack() as stack:
        with _failure_refused(document):
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            first = file.read(PIECE_BYTES)
        blocks: Iterator[bytes] = itertools.chain(
            [first], _blocks(file, document, PIECE_BYTES * (1 if is_frugal else _MOST_BLOCKS))
        )
        document.later = _unpacked(blocks, document) if first.startswith(b"\x1f\x8b") else blocks
        document.data = next(document.later, b"")
        yield document


@contextlib.contextmanager
def _failure_refused(document: Document) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        document.refuse("does not exist. Check the path.")
    except OSError as error:
        document.refuse(f"cannot be read: {error.strerror}.")


def _blocks(file: IO[bytes], document: Document, size: int) -> Iterator[bytes]:
    with _failure_refused(document):
        while block := file.read(size):
            yield block


def _unpacked(blocks: Iterator[bytes], document: Document) -> Iterator[bytes]:
    """What is packed too well to be believed is held back, so that nothing works on it before it is refused."""
    inflater = zlib.decompressobj(_GZIP)
    packed = 0
    unpacked = 0
    held = bytearray()
    for data in (block[n : n + _PACKED_BYTES] for block in blocks for n in range(0, len(block), _PACKED_BYTES)):
        while data := data.lstrip(b"\0") if inflater.eof else data:
            inflater = zlib.decompressobj(_GZIP) if inflater.eof else inflater
            try:
                chunk = inflater.decompress(data, PIECE_BYTES)
            except zlib.error as error:
                document.refuse(f"is damaged gzip data ({error}). Copy the file again.")
            rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            packed = packed + len(data) - len(rest)
            unpacked = unpacked + len(chunk)
            data = rest
            held += chunk
            if unpacked > max(ANY_PACKING_UP_TO, MAX_PACKING * packed):
                document.refuse(
                    f"unpacks to more than the limit of {MAX_PACKING} times its size. If it is genuine, unpack it."
                )
            while unpacked <= MAX_PACKING * packed and len(held) >= PIECE_BYTES:
                yield bytes(held[:PIECE_BYTES])
                del held[:PIECE_BYTES]
    if not inflater.eof:
        document.note(catalogue.CUT_GZIP)
    yield from (bytes(held[n : n + PIECE_BYTES]) for n in range(0, len(held), PIECE_BYTES))


def is_text(raw: Document) -> bool:
    return bool(b"\0" not in raw.data[:1024] or raw.hints.encoding or _marked_encoding(raw.data))


def decoded(raw: Document) -> Document:
    encoding = raw.hint("encoding") or _marked_encoding(raw.data)
    blocks = itertools.chain([raw.data if encoding else raw.data.removeprefix(codecs.BOM_UTF8)], raw.later)
    pieces = _in_whole_lines(_with_bare_newlines(_transcoded(blocks, encoding, raw) if encoding else blocks))
    if not encoding:
        declared = re.match(rb"""\s*<\?xml[^>]{0,99}encoding=["'](?!utf)([\w-]+)""", raw.data, re.IGNORECASE)
        pieces = (_as_utf8(piece, declared[1].decode() if declared else None, raw) for piece in pieces)
    document = dataclasses.replace(raw, data=next(pieces), later=pieces)
    if not re.search(rb"\S", document.data):
        document.refuse("is empty. Check that the tool wrote its results there.")
    return document


def _transcoded(blocks: Iterator[bytes], encoding: str, document: Document) -> Iterator[bytes]:
    errors = (
        "replace" if document.data[:99].lstrip()[:1] in (b"{", b"[") else "backslashreplace"
    )  # which JSON cannot hold
    try:
        b"a".decode(encoding, "ignore")  # which refuses a codec that is not for text
        for number, text in enumerate(codecs.iterdecode(blocks, encoding, errors)):
            yield (text if number else text.lstrip("\ufeff")).encode(errors="replace")
    except (LookupError, UnicodeError):
        document.refuse(f"cannot be read as {encoding!r}. Name an encoding, as in {option('encoding', 'cp1252')}.")


def _with_bare_newlines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    is_inside_a_line_end = False
    for block in blocks:
        data = block.removeprefix(b"\n") if is_inside_a_line_end else block
        is_inside_a_line_end = block.endswith(b"\r")
        yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _in_whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    block = next(blocks, b"")
    for following in blocks:
        if cut := _last_break(rest, block):
            yield b"".join((rest, memoryview(block)[:cut]))
        rest = block[cut:] if cut else rest + block
        block = following
    yield (rest + block).rstrip(b"\x1a\0")


def _last_break(rest: bytes, block: bytes) -> int:
    """After the block's last line, or one a little earlier if that would cut a quoted cell in two."""
    if not (last := block.rfind(b"\n") + 1):
        # JSON and XML need no line ends. Any other format refuses such a piece.
        is_too_long = len(rest) + len(block) > 2 * MAX_LINE_BYTES
        return (max(map(block.rfind, (b",", b">"))) + 1 or len(block)) if is_too_long else 0
    quotes = rest.count(b'"') + (count_of(block, b'"') - block.count(b'"', last) if b'"' in block else 0)
    cut = last
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0 or not cut:
            break
        end = cut
        cut = block.rfind(b"\n", 0, cut - 1) + 1
        quotes -= block.count(b'"', cut, end)
    return cut if cut and quotes % 2 == 0 else last


def _as_utf8(data: bytes, declared: str | None, document: Document) -> bytes:
    if _is_utf8(data, data.rfind(b"\n") + 1 or len(data)):  # the last line may be cut inside a character
        return data
    encoding = declared or ("utf-8" if _is_mostly_utf8(data[:HEAD_BYTES]) else "cp1252")
    if not declared and encoding == "cp1252":
        document.note(catalogue.ENCODING, option=option("encoding", "cp1251"))
    return b"".join(_transcoded(iter([data]), encoding, document))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows in the zero byte of each ASCII character.
    even = data[:400:2]
    odd = data[1:400:2]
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
