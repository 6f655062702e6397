"""Gives the old version the files that git ignores, such as data that a build generates."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

# Compiled code belongs to the version that it was built from.
_COMPILED = re.compile(r".*\.(pyc|pyd|dylib|dll|so(\.\d+)*)")
_FOLDER_OF_A_TOOL = re.compile(r"__pycache__|node_modules|site-packages|\.git|\.[tn]ox|\.\w+_cache|\.hypothesis")


def link_ignored(ignored: Iterable[str], working: Path, old: Path) -> None:
    """`ignored` has files and whole folders, relative to both trees."""
    for entry in ignored:
        if not (old / entry).parent.is_dir():  # A folder made for it would pass for a package.
            continue
        for file in _data_files(working / entry):
            link = old / file.relative_to(working)
            if not os.path.lexists(link) and _can_hold(link.parent, old):
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(file)


def _can_hold(folder: Path, old: Path) -> bool:
    """The revision may have a file there, or a link that leads out of its tree."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    return nearest.is_dir() and nearest.resolve().is_relative_to(old)


def _data_files(path: Path) -> Iterator[Path]:
    if path.is_symlink() or not os.path.isdir(path):
        if not _COMPILED.fullmatch(path.name):
            yield path
    elif not is_of_a_tool(path):
        for each in path.iterdir():
            yield from _data_files(each)


def is_of_a_tool(folder: Path) -> bool:
    """Say whether it is a cache or an environment, or is closed to us, and so holds nothing of the project's."""
    is_an_environment = any(os.path.exists(folder / mark) for mark in ("pyvenv.cfg", "conda-meta"))
    return is_an_environment or bool(_FOLDER_OF_A_TOOL.fullmatch(folder.name)) or not os.access(folder, os.R_OK)
