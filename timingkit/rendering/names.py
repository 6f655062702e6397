"""Long names made short: what they share is said once, and no word is ever broken."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from timingkit.model.words import listing

_WORD_END = re.compile(r"(?<=[ /\[,])|(?<=::)|(?<=\.)(?!\d)")
_ROUTE = re.compile(r"([A-Z]+) (/.*)", re.DOTALL)
_BEFORE_A_SETTING = re.compile(r" (?=\w+=)")
_MOST_LISTED = 3
_LONGEST_LIST = 70
# by judgement: these are easier to read where they stand
_SHORT_PREFIX = 8
_SHORT_NAME = 22


class ShortNames(dict[str, str]):
    """From each name to what sets it apart. Any other name stands for itself."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        is_long = len(names) > 1 and max(map(len, names)) > _SHORT_NAME
        self.prefix = shared_prefix(names) if is_long else ""
        routes = [match for name in names if (match := _ROUTE.fullmatch(name))]
        self.path = shared_prefix([each[2] for each in routes]) if is_long and len(routes) == len(names) else ""
        self.path = self.path if self.path.endswith("/") and not self.prefix else ""
        rests = [_BEFORE_A_SETTING.split(name.removeprefix(self.prefix)) for name in names]
        if self.path:
            rests = [[f"{each[1]} …/{each[2].removeprefix(self.path)}"] for each in routes]
        uses = Counter(part for parts in rests for part in set(parts[1:]) if "{" not in parts[0])
        self.settings = [part for part in rests[0][1:] if uses[part] == len(names)] if is_long else []
        short = [" ".join([first, *(each for each in parts if each not in self.settings)]) for first, *parts in rests]
        super().__init__(zip(names, short, strict=True))

    def __missing__(self, name: str) -> str:
        return name

    @property
    def note(self) -> str:
        if self.path:
            return f"Each path begins {self.path}"
        parts = [f'begins "{self.prefix}"'] * bool(self.prefix) + [f"has {' '.join(self.settings)}"] * bool(
            self.settings
        )
        return f"Each name {' and '.join(parts)}" if parts else ""


def some_of(names: Sequence[str]) -> str:
    text = listing(names, _MOST_LISTED)
    return text if len(text) <= _LONGEST_LIST or len(names) < 2 else f"{names[0]} and {len(names) - 1:,} more"


def words_of(name: str) -> list[str]:
    """Each with the mark that ends it."""
    return list(filter(None, _WORD_END.split(name)))


def shared_prefix(names: Sequence[str]) -> str:
    """Whole words, which leave something of every name."""
    columns = zip(*(words_of(name)[:-1] for name in names), strict=False)
    prefix = "".join(words[0] for words in itertools.takewhile(lambda words: len(set(words)) == 1, columns))
    return prefix if len(prefix) >= _SHORT_PREFIX else ""


class Group(NamedTuple):
    heading: str
    size: int


def groups(names: Sequence[str], room: int) -> Iterator[Group]:
    """Neighbours go under the beginning that they share, where that makes them fit. The rest have no heading."""
    first = 0
    while first < len(names):
        group = Group("", 1)
        heading = names[first]
        longest = cell_len(names[first])
        for last in range(first + 1, len(names)):
            heading = shared_prefix([f"{heading}_", names[last]])
            longest = max(longest, cell_len(names[last]))
            if not heading or longest - cell_len(heading) + 2 > room:
                break
            group = Group(heading, last - first + 1) if longest > room else group
        yield group
        first += group.size


def elided(names: Sequence[str], room: int) -> list[str]:
    """Words go from the middle. Names that would then be alike stay whole."""
    short = [_elided(name, room) for name in names]
    meanings = Counter(each for each, _ in set(zip(short, names, strict=True)))
    return [each if meanings[each] == 1 else name for each, name in zip(short, names, strict=True)]


def _elided(name: str, room: int) -> str:
    if cell_len(name) <= room:
        return name
    words = words_of(name)
    pieces = words if cell_len(words[-1]) < room else list(name)  # one word is too long by itself
    ends: tuple[list[str], list[str]] = [], []
    room -= 1
    for side in (1, 0) * len(pieces):
        if cell_len(piece := pieces[-side]) <= room:
            room -= cell_len(piece)
            ends[side].append(pieces.pop(-side))
    return f"{''.join(ends[0])}…{''.join(reversed(ends[1]))}"
