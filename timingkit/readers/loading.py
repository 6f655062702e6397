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
from timingkit.readers.document import HEAD_BYTES, MAX_LINE_BYTES, Document, count_byte
from timingkit.readers.hints import Hints, option

PIECE_BYTES = 8 << 20
MAX_PACKING = 300  # times the packed size: real results pack far less well, so more is a decompression bomb
ANY_PACKING_UP_TO = 256 << 20  # bytes, which do no harm however well they were packed
_MOST_BLOCKS = 3  # the allocator asks the system anew for anything of 32 MB, which is slow
_PACKED_BYTES = 256 << 10  # given to zlib at a time, since it copies what it has not used
_GZIP = 31  # zlib's name for its framing
_GZIP_MAGIC = b"\x1f\x8b"
_END_PADDING = b"\x1a\0"  # DOS's end-of-file mark, and the zeros that a crash leaves
# By judgement.
_MOST_LINES_IN_A_CELL = 2000
_BYTES_TO_TELL_BINARY = 1024
_BYTES_TO_TELL_UTF16 = 400
_FEWEST_ZEROS = 0.6  # of the high bytes of UTF-16
_MOST_ZEROS = 0.05  # of its low bytes
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,99}encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextlib.contextmanager
def open_document(path: str, hints: Hints, is_frugal: bool) -> Iterator[Document]:
    """Gives the unpacked bytes, not yet decoded. "-" is standard input. `is_frugal` trades speed for memory."""
    document = Document("standard input" if path == "-" else path, b"", hints)
    with contextlib.ExitStack() as stack:
        with _failure_refused(document):
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            first = file.read(PIECE_BYTES)
        block_bytes = PIECE_BYTES if is_frugal else _MOST_BLOCKS * PIECE_BYTES
        blocks: Iterator[bytes] = itertools.chain([first], _read_blocks(file, document, block_bytes))
        document.later = _unpacked(blocks, document) if first.startswith(_GZIP_MAGIC) else blocks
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


def _read_blocks(file: IO[bytes], document: Document, size: int) -> Iterator[bytes]:
    with _failure_refused(document):
        while block := file.read(size):
            yield block


def _unpacked(blocks: Iterator[bytes], document: Document) -> Iterator[bytes]:
    """What is packed too well to be believed is held back, so that nothing works on it before it is refused."""
    inflater = zlib.decompressobj(_GZIP)
    packed = 0
    unpacked = 0
    held = bytearray()
    slices = (block[n : n + _PACKED_BYTES] for block in blocks for n in range(0, len(block), _PACKED_BYTES))
    for data in slices:
        while data:
            if inflater.eof:  # Another member may follow, perhaps after padding.
                data = data.lstrip(b"\0")
                if not data:
                    break
                inflater = zlib.decompressobj(_GZIP)
            try:
                chunk = inflater.decompress(data, PIECE_BYTES)
            except zlib.error as error:
                document.refuse(f"is damaged gzip data ({error}). Copy the file again.")
            rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            packed += len(data) - len(rest)
            unpacked += len(chunk)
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


def holds_text(raw: Document) -> bool:
    return bool(b"\0" not in raw.data[:_BYTES_TO_TELL_BINARY] or raw.hints.encoding or _marked_encoding(raw.data))


def decoded(raw: Document) -> Document:
    encoding = raw.hint("encoding") or _marked_encoding(raw.data)
    if encoding:
        blocks = _transcoded(itertools.chain([raw.data], raw.later), encoding, raw)
        pieces = _in_whole_lines(_with_bare_newlines(blocks))
    else:
        blocks = itertools.chain([raw.data.removeprefix(codecs.BOM_UTF8)], raw.later)
        declaration = _XML_ENCODING.match(raw.data)
        declared = declaration[1].decode() if declaration else None
        pieces = (_as_utf8(piece, declared, raw) for piece in _in_whole_lines(_with_bare_newlines(blocks)))
    document = dataclasses.replace(raw, data=next(pieces), later=pieces)
    if not re.search(rb"\S", document.data):
        document.refuse("is empty. Check that the tool wrote its results there.")
    return document


def _transcoded(blocks: Iterator[bytes], encoding: str, document: Document) -> Iterator[bytes]:
    is_json = document.data[:99].lstrip().startswith((b"{", b"["))
    errors = "replace" if is_json else "backslashreplace"  # An escape such as \xff would be invalid JSON.
    try:
        b"a".decode(encoding, "ignore")  # This refuses a codec that is not for text.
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
    yield (rest + block).rstrip(_END_PADDING)


def _last_break(rest: bytes, block: bytes) -> int:
    """Says where to cut a block: after its last line, or earlier if that would cut a quoted cell in two.

    `rest` is what was left of the blocks before. 0 means that the block cannot be cut.
    """
    after_last_line = block.rfind(b"\n") + 1
    if not after_last_line:
        if len(rest) + len(block) <= 2 * MAX_LINE_BYTES:
            return 0
        # JSON and XML need no line ends. Any other format refuses such a piece.
        after_last_item = max(block.rfind(b","), block.rfind(b">")) + 1
        return after_last_item or len(block)
    quotes = rest.count(b'"')
    if b'"' in block:
        quotes += count_byte(block, b'"') - block.count(b'"', after_last_line)
    cut = after_last_line
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0 or not cut:
            break
        end = cut
        cut = block.rfind(b"\n", 0, cut - 1) + 1
        quotes -= block.count(b'"', cut, end)
    return cut if cut and quotes % 2 == 0 else after_last_line


def _as_utf8(data: bytes, declared: str | None, document: Document) -> bytes:
    whole_lines = data.rfind(b"\n") + 1  # The last line may be cut inside a character.
    if _is_utf8(data, whole_lines or len(data)):
        return data
    if declared:
        encoding = declared
    elif _is_mostly_utf8(data[:HEAD_BYTES]):
        encoding = "utf-8"
    else:
        encoding = "cp1252"
        document.note(catalogue.ENCODING, option=option("encoding", "cp1251"))
    return b"".join(_transcoded(iter([data]), encoding, document))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows in the zero byte of each ASCII character.
    even = data[:_BYTES_TO_TELL_UTF16:2]
    odd = data[1:_BYTES_TO_TELL_UTF16:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > _FEWEST_ZEROS * len(zeros) and letters.count(0) < _MOST_ZEROS * len(letters):
            return encoding
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance, so what is not is then only a stray byte."""
    valid = data.decode(errors="ignore")
    valid_bytes = len(valid.encode())
    continuation_bytes = valid_bytes - len(valid)
    stray_bytes = len(data) - valid_bytes
    return continuation_bytes > stray_bytes


def _is_utf8(data: bytes, length: int) -> bool:
    """Arrow checks the first `length` bytes without copying them."""
    offsets = pa.py_buffer(np.array([0, length], np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
