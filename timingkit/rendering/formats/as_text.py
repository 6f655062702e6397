"""Plain text for a terminal or a pipe: the verdict, what was measured, the table, and what changes a decision."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len, set_cell_size

from timingkit.model.formatting import count_of
from timingkit.rendering import names
from timingkit.rendering.document import SEPARATOR, Conditions, Document, GateLine, ItemList, Notice, Section, Tree
from timingkit.rendering.escaping import printable
from timingkit.rendering.formats import text_layout
from timingkit.rendering.formats.text_layout import GAP, aligned, wrapped
from timingkit.rendering.formats.text_table import FittedTable

_MOST_NOTICES = 12
_MOST_BRANCHES = 40
_MOST_ABOUT_ROWS = 3
_DEEPEST = 12
_LEAST_ROOM_FOR_AN_ITEM = 30
_LABEL_WIDTH = len("Before: ")
_SEVERITY_WIDTH = len("Warning  ")
_NOT_RELIABLE = "! means not reliable."


def render(document: Document, verbose: bool) -> str:
    paragraphs = [lines for section in document.sections() for lines in _section(section, document, verbose) if lines]
    texts = ["\n".join(line.rstrip() for line in lines) for lines in paragraphs]
    return "\n\n".join(texts or [document.when_empty]) + "\n"


def gate_lines(gate: Iterable[GateLine]) -> list[str]:
    return [line for each in gate for line in wrapped(f"{each.label}: {each.reason}", rest="  ")]


def _section(section: Section, document: Document, verbose: bool) -> Iterator[list[str]]:
    table = FittedTable(section.table, verbose)
    yield _answer(section)
    yield [line for each in section.conditions for line in _conditions(each, table.shows_failures)]
    if section.steps:
        yield aligned([section.steps.headings, *section.steps.rows])
    tree = _tree(section.tree if verbose else section.tree.largest(_MOST_BRANCHES)) if section.tree else []
    yield table.lines() if section.tree_comes_last else tree
    yield from (wrapped(each.text) for each in section.tails)
    yield tree if section.tree_comes_last else table.lines()
    yield _hanging(section.about_rows if verbose else section.about_rows[:_MOST_ABOUT_ROWS])
    if verbose:
        yield _verbose_legend(section, table)
        yield wrapped(section.background)
        yield _listed(section.notices.in_full)
        yield wrapped(section.notices.advice)
    else:
        yield _listed(section.notices.main[:_MOST_NOTICES])
        yield _closing(section, table, document.verbose_option)


def _answer(section: Section) -> list[str]:
    headline = section.headline
    if section.gate:
        verdict = wrapped(section.opening) + gate_lines(section.gate) + wrapped(headline.caution)
    else:
        verdict = _sentences(section.opening, headline.text, headline.caution)
    return verdict + [line for each in section.lists for line in _item_list(each)] + _hanging(section.explanation)


def _item_list(listed: ItemList) -> list[str]:
    """A figure goes under its text if there is too little room beside it."""
    gap = " " * GAP
    indent = gap if listed.title else ""
    texts = [
        indent + gap * (1 + each.depth) + printable(gap.join(filter(None, [each.key, each.text])))
        for each in listed.items
    ]
    room = text_layout.width() - max(len(each.figure) for each in listed.items) - GAP
    lines = wrapped(listed.title, gap, gap * 2)
    if room < _LEAST_ROOM_FOR_AN_ITEM:
        for item, text in zip(listed.items, names.elided(texts, text_layout.width()), strict=True):
            lines += [text, *wrapped(item.figure, indent + gap * 3)]
        return lines
    texts = [text if cell_len(text) <= room else set_cell_size(text, room - 1) + "…" for text in texts]
    widest = max(map(cell_len, texts))
    return lines + [
        set_cell_size(text, widest) + gap + item.figure for item, text in zip(listed.items, texts, strict=True)
    ]


def _sentences(*sentences: str) -> list[str]:
    return wrapped(" ".join(filter(None, sentences)).strip())


def _hanging(paragraphs: Iterable[str]) -> list[str]:
    return [line for text in paragraphs for line in wrapped(text, rest="  ")]


def _conditions(conditions: Conditions, shows_failures: bool) -> list[str]:
    lines = _separated(conditions.parts, conditions.label)
    if len(lines) > 1 and shows_failures and conditions.beside_failures:
        return _separated(conditions.beside_failures, conditions.label)
    return lines


def _separated(parts: Sequence[str], label: str) -> list[str]:
    room = text_layout.width()
    first = f"{label}:".ljust(_LABEL_WIDTH) if label else ""
    texts = names.elided(list(map(printable, parts)), room - len(first) - len(SEPARATOR))
    # The separator at the end of a line is dropped, so it needs no room.
    last_separator = SEPARATOR.rstrip()
    lines = text_layout.filled(
        [each + SEPARATOR for each in texts], room + len(last_separator), first, " " * len(first)
    )
    return [line.removesuffix(last_separator) for line in lines]


def _tree(tree: Tree) -> list[str]:
    short = names.ShortNames(dict.fromkeys(row.name for row in tree.rows))
    heading, *figures = (line[GAP:] + " " * GAP for line in aligned([tree.headings, *(row.cells for row in tree.rows)]))
    room_for_names = text_layout.width() - len(heading)
    if tree.has_dotted_names and any(2 * row.depth + len(short[row.name]) > room_for_names for row in tree.rows):
        short = names.last_parts(list(short))
    lines = [*wrapped(short.note), heading + tree.title.lower()]
    step = " " if 4 * max(row.depth for row in tree.rows) > room_for_names else "  "
    for row, text in zip(tree.rows, figures, strict=True):
        # The indent may take up to half of the room that is left for the name.
        room = max(text_layout.width() - len(text), 0)
        text += step * min(row.depth, _DEEPEST * 2 // len(step), room // (2 * len(step)))
        lines += wrapped(short[row.name], text, " " * len(text)) or [text]
    return lines + wrapped(tree.legend)


def _listed(notices: Sequence[Notice]) -> list[str]:
    indent = " " * _SEVERITY_WIDTH
    return [
        line for each in notices for line in wrapped(str(each), each.severity.capitalize().ljust(len(indent)), indent)
    ]


def _verbose_legend(section: Section, table: FittedTable) -> list[str]:
    legend = section.legend
    intervals = f"Under each value is its {legend.level} interval." if legend.level else ""
    return _sentences(intervals, legend.scope, legend.caption, _NOT_RELIABLE if table.has_marks else "")


def _closing(section: Section, table: FittedTable, verbose_option: str) -> list[str]:
    legend = section.legend
    notices = section.notices
    intervals = f"Intervals are {legend.level}{legend.brief_scope}." if table.has_margins else ""
    hidden = []
    if table.hidden:
        hidden.append(", ".join(table.hidden))
    elif legend.level and not table.has_margins:
        hidden.append("intervals")
    if more := len(notices.main[_MOST_NOTICES:]) + len(notices.rest):
        hidden.append(count_of(more, "more finding"))
    pointer = f"{verbose_option} shows {' and '.join(hidden)}." if hidden else ""
    on_precision = _sentences(_NOT_RELIABLE if table.has_marks else "", notices.advice)
    return on_precision + _sentences(intervals, legend.caption, legend.left_out, pointer)
