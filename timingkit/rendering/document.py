"""A document is all that any format shows of a result. Its words and numbers are final, and only the layout is left."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from timingkit.findings.finding import Severity

if TYPE_CHECKING:
    import pandas as pd

Tone = Literal["problem", "warning", "good"]
TONES_WORST_FIRST: tuple[Tone, ...] = ("problem", "warning", "good")
SEPARATOR = " · "


class Headline(NamedTuple):
    """`caution` must be read with `text`. `comfort` says what can be trusted, where there is room for that."""

    tone: Tone
    text: str
    caution: str = ""
    comfort: str = ""


class GateLine(NamedTuple):
    label: str
    reason: str


class Conditions(NamedTuple):
    """This says what was measured, in short parts. `label` names the side of a comparison.

    `under_a_title` leaves out what a page's title says. `beside_failures` leaves out what a column of failures says.
    """

    parts: Sequence[str]
    under_a_title: Sequence[str]
    label: str = ""
    beside_failures: Sequence[str] = ()


class Cell(NamedTuple):
    """`interval` has the limits, and `margin` has the same in short, such as "±9%". A page sorts by `number`."""

    value: str
    interval: str = ""
    reliable: bool = True
    margin: str = ""
    number: float = math.nan

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.number)

    @property
    def with_interval(self) -> str:
        return f"{self.value} ({self.interval})" if self.interval else self.value


class Importance(enum.IntEnum):
    """This says what a column gives up when a terminal is narrow."""

    OPTIONAL = enum.auto()
    """It is the first to go."""
    MINOR = enum.auto()
    """It loses its margins, and goes as a last resort."""
    USUAL = enum.auto()
    """It may lose its margins."""
    LEADING = enum.auto()


class Column(NamedTuple):
    """A column of `tags` holds words that a page colours. One `with_limits` shows them even in a brief table."""

    heading: str
    importance: Importance = Importance.USUAL
    short_heading: str = ""
    tags: bool = False
    with_limits: bool = False
    counts_failures: bool = False


class Bar(NamedTuple):
    """A page draws this interval beside a row. `band` is the range that counts as no change."""

    low: float
    value: float
    high: float
    band: tuple[float, float] | None = None


class Row(NamedTuple):
    """`name` is the operation's, and `label` is what is shown of it. `cells` has only those with something to show."""

    name: str
    label: str
    cells: Mapping[Column, Cell]
    bar: Bar | None = None


@dataclass(frozen=True, kw_only=True)
class Table:
    noun: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    total: Row | None = None
    note: str = ""
    """This says what the labels leave out of the names."""
    bars_beside: Column | None = None
    most_rows_in_brief: int | None = None
    has_few_values: bool = False
    """A benchmark seldom has values enough to be reliable, and its margins are then still worth seeing."""

    @property
    def all_rows(self) -> list[Row]:
        return [*self.rows, self.total] if self.total else list(self.rows)


class Grid(NamedTuple):
    """This is a table of plain texts, whose rows have no names."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


class Item(NamedTuple):
    """`key` is such as a commit's hash. A page colours the `figure` by its `verdict`."""

    key: str
    text: str
    figure: str = ""
    verdict: str = ""
    depth: int = 0


class ItemList(NamedTuple):
    title: str
    items: Sequence[Item]


class TreeRow(NamedTuple):
    """The shares are of all the time: its own with its callees', that before it in a drawing, and its self time."""

    depth: int
    name: str
    cells: Sequence[str]
    share: float
    share_before: float
    self_share: float


class Tree(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[TreeRow]
    legend: str
    has_dotted_names: bool = False
    """Whether its names are like module.Class.function, of which the last parts say enough."""

    def largest(self, most: int) -> Tree:
        """A caller's share is never below its callee's, so the rows that stay keep their callers."""
        if len(self.rows) <= most:
            return self
        by_size = sorted(range(len(self.rows)), key=lambda n: (-self.rows[n].share, self.rows[n].depth))
        legend = f"{self.legend} {len(self.rows) - most:,} cheaper rows are in the JSON.".strip()
        return self._replace(rows=[self.rows[n] for n in sorted(by_size[:most])], legend=legend)


class TailView(NamedTuple):
    """`text` says why an operation's slowest calls are slow. Only a page has the `trees` and the `waterfalls`."""

    title: str
    text: str
    trees: Sequence[Tree]
    waterfalls: Sequence[Tree]


class Legend(NamedTuple):
    """This explains the figures. `level` is that of the intervals in a table's cells, if they need explaining."""

    level: str = ""
    brief_scope: str = ""
    """It follows "Intervals are 95%"."""
    scope: str = ""
    caption: str = ""
    left_out: str = ""


class Notice(NamedTuple):
    """This is one finding, or several like ones. `subject` names the operations that it concerns."""

    severity: Severity
    subject: str
    message: str
    next_step: str = ""

    def __str__(self) -> str:
        subject = f"{self.subject}: " if self.subject else ""
        return f"{subject}{self.message} {self.next_step}".rstrip()


class Notices(NamedTuple):
    """`main` has what changes a decision. `rest` has what that leaves out or gives only in part."""

    main: Sequence[Notice] = ()
    rest: Sequence[Notice] = ()
    in_full: Sequence[Notice] = ()
    advice: str = ""
    """This is the one piece of advice on measuring more."""


class Chart(NamedTuple):
    """Each entry of `legend` is a style and its meaning."""

    title: str
    svg: str
    legend: Sequence[tuple[str, str]] = ()


class Gallery(NamedTuple):
    charts: Sequence[Chart]
    title: str = ""
    caption: str = ""
    is_large: bool = False


class Panel(NamedTuple):
    """This is one row's own part of a page, which can be folded away."""

    name: str
    label: str
    gallery: Gallery
    sentences: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class PageParts:
    """This is what only a page has room for."""

    tiles: Sequence[tuple[str, Cell]] = ()
    opening_charts: Gallery | None = None
    overview: Gallery | None = None
    panels_title: str = ""
    panels_note: str = ""
    panels: Sequence[Panel] = ()
    method: Sequence[str] = ()
    method_charts: Gallery | None = None
    about: Mapping[str, str] = field(default_factory=dict)

    @property
    def panel_numbers(self) -> dict[str, int]:
        return {panel.name: number for number, panel in enumerate(self.panels, 1)}


@dataclass(frozen=True, kw_only=True)
class Section:
    """This is one result. Its parts stand in the order that they are read in."""

    title: str
    opening: str = ""
    """This comes before all else, even a gate's verdict."""
    headline: Headline
    place: str = ""
    gate: Sequence[GateLine] = ()
    lists: Sequence[ItemList] = ()
    """These are part of the answer."""
    explanation: Sequence[str] = ()
    conditions: Sequence[Conditions] = ()
    steps: Grid | None = None
    tree: Tree | None = None
    table: Table | None = None
    tree_comes_last: bool = False
    """A server's endpoints come before the functions that they call."""
    tails: Sequence[TailView] = ()
    about_rows: Sequence[str] = ()
    """These are sentences on single rows, the most important first."""
    legend: Legend = field(default_factory=Legend)
    background: str = ""
    """This is for the verbose output."""
    notices: Notices = field(default_factory=Notices)
    page_parts: Callable[[], PageParts] = PageParts


@dataclass(frozen=True, kw_only=True)
class Document:
    """Each view is made only when a format asks for it."""

    sections: Callable[[], Sequence[Section]]
    data: Callable[[], dict[str, Any]]
    """This has everything, for programs. It may hold dataclasses."""
    frame: Callable[[], pd.DataFrame]
    verbose_option: str
    """This is what the reader types for the verbose output."""
    when_empty: str = ""
