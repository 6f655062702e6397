"""Writing results to files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from timingkit.model.errors import InputError

FORMATS = {".txt": "text", ".json": "json", ".md": "markdown", ".csv": "csv", ".html": "html", ".htm": "html"}


def format_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"The format of {path} is not known. End its name in {', '.join(FORMATS)}.")
    return FORMATS[suffix]


@contextlib.contextmanager
def writing(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Make the file's folder, and turn a failure to write into a message. None is standard output."""
    try:
        if path:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        place = path or "to standard output"
        raise InputError(f"Cannot write {place}: {error.strerror or error}. Choose another place.") from None


def write(path: str | os.PathLike[str], text: str) -> None:
    with writing(path):
        Path(path).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
