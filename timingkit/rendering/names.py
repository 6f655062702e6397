"""Long names made short: what they share is said once, and no word is ever broken."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from timingkit.model.formatting import listing

_WORD_END = re.compile(r"(?<=[ /\[,])|(?<=::)|(?<=\.)(?!\d)")
_ROUTE = re.compile(r"([A-Z]+) (/.*)", re.DOTALL)
_BEFORE_A_SETTING = re.compile(r" (?=\w+=)")
_MOST_LISTED = 3
_LONGEST_LIST = 70
# A prefix or a name no longer than these is easier to read where it stands.
_SHORT_PREFIX = 8
_SHORT_NAME = 22


class ShortNames(dict[str, str]):
    """This maps each name to what sets it apart. Any other name stands for itself."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        super().__init__(zip(names, names, strict=True))
        self.note = ""
        """This says what the names share, and so have lost."""
        if len(names) < 2 or max(map(len, names)) <= _SHORT_NAME:
            return
        prefix = shared_prefix(names)
        routes = [match for name in names if (match := _ROUTE.fullmatch(name))]
        path = shared_prefix([route[2] for route in routes]) if len(routes) == len(names) else ""
        if path.endswith("/") and not prefix:
            self.update({route[0]: f"{route[1]} …/{route[2].removeprefix(path)}" for route in routes})
            self.note = f"Each path begins {path}"
        else:
            self._drop_what_is_shared(names, prefix)

    def _drop_what_is_shared(self, names: list[str], prefix: str) -> None:
        """A benchmark's name may end in settings, such as "size=10"."""
        rests = [_BEFORE_A_SETTING.split(name.removeprefix(prefix)) for name in names]
        uses = Counter(setting for first, *settings in rests if "{" not in first for setting in set(settings))
        shared = [setting for setting in rests[0][1:] if uses[setting] == len(names)]
        for name, (first, *settings) in zip(names, rests, strict=True):
            self[name] = " ".join([first, *(each for each in settings if each not in shared)])
        parts = [f'begins "{prefix}"' if prefix else "", f"has {' '.join(shared)}" if shared else ""]
        if any(parts):
            self.note = f"Each name {' and '.join(filter(None, parts))}"

    def __missing__(self, name: str) -> str:
        return name


def last_parts(names: Sequence[str]) -> ShortNames:
    """Of each dotted name, keep the last two parts, or as many more as tell it from the others."""
    short = ShortNames(())
    for name in names:
        parts = name.split(".")
        endings = (".".join(parts[-count:]) for count in range(2, len(parts)))
        short[name] = next((x for x in endings if sum(each.endswith(f".{x}") for each in names) == 1), name)
    return short


def in_its_group(label: str, group: str) -> str:
    return f"{group}: {label}" if group else label


def some_of(names: Sequence[str]) -> str:
    text = listing(names, _MOST_LISTED)
    return text if len(text) <= _LONGEST_LIST or len(names) < 2 else f"{names[0]} and {len(names) - 1:,} more"


def words_of(name: str) -> list[str]:
    """Each word keeps the mark that ends it."""
    return list(filter(None, _WORD_END.split(name)))


def shared_prefix(names: Sequence[str]) -> str:
    """It is made of whole words, ends inside no brackets, and leaves something of every name."""
    columns = zip(*(words_of(name)[:-1] for name in names), strict=False)
    shared = [words[0] for words in itertools.takewhile(lambda words: len(set(words)) == 1, columns)]
    prefixes = [each for each in itertools.accumulate(shared) if not any(_left_open(each).values())]
    return prefixes[-1] if prefixes and len(prefixes[-1]) >= _SHORT_PREFIX else ""


def _left_open(text: str) -> dict[str, int]:
    """For each kind of bracket, count how many more the text opens than it closes."""
    return {opening: text.count(opening) - text.count(closing) for opening, closing in ("[]", "()")}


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
    short = _with_a_gap(name, room, "…")
    lost = [opening for opening, count in _left_open(short).items() if count < _left_open(name)[opening]]
    return _with_a_gap(name, room, f"…{''.join(lost)}…") if lost else short


def _with_a_gap(name: str, room: int, gap: str) -> str:
    words = words_of(name)
    room -= len(gap)
    pieces = words if cell_len(words[-1]) <= room else list(name)  # one word is too long by itself
    ends: tuple[list[str], list[str]] = [], []
    for side in (1, 0) * len(pieces):
        if cell_len(piece := pieces[-side]) <= room:
            room -= cell_len(piece)
            ends[side].append(pieces.pop(-side))
    return f"{''.join(ends[0])}{gap}{''.join(reversed(ends[1]))}"
