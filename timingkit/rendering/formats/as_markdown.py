"""Markdown, for pull requests and wikis."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from timingkit.rendering.document import SEPARATOR, Cell, Document, Item, Notice, Notices, Section, Table, Tree
from timingkit.rendering.escaping import printable

_MOST_BRANCHES = 100
_MOST_ABOUT_ROWS = 3


def render(document: Document, verbose: bool) -> str:
    parts = [part for section in document.sections() for part in _section(section, verbose) if part]
    return "\n\n".join(parts or [document.when_empty]) + "\n"


def _section(section: Section, verbose: bool) -> Iterator[str]:
    yield from _answer(section)
    for conditions in section.conditions:
        label = f"{conditions.label}: " if conditions.label else ""
        yield _paragraph(label + SEPARATOR.join(conditions.parts))
    if section.steps:
        yield _grid(section.steps.headings, section.steps.rows)
    tree = list(_tree(section.tree.largest(_MOST_BRANCHES))) if section.tree else []
    table = [_escaped(section.table.note), _table(section.table)] if section.table else []
    yield from table if section.tree_comes_last else tree
    yield from (_paragraph(each.text) for each in section.tails)
    yield from tree if section.tree_comes_last else table
    yield _legend(section)
    yield from map(_paragraph, section.about_rows if verbose else section.about_rows[:_MOST_ABOUT_ROWS])
    if verbose:
        yield _paragraph(section.background)
    yield from _notices(section.notices, verbose)


def _answer(section: Section) -> Iterator[str]:
    headline = section.headline
    if section.opening:
        yield f"**{_escaped(section.opening)}**"
    if section.gate:
        yield from (f"**{line.label}:** {_escaped(line.reason)}" for line in section.gate)
        yield _paragraph(headline.caution)
    else:
        yield f"**{_escaped(headline.text.strip())}** {_escaped(headline.caution)}".rstrip()
    for listed in section.lists:
        yield _paragraph(listed.title)
        yield "\n".join(map(_item, listed.items))
    yield _paragraph(" ".join(section.explanation))


def _item(item: Item) -> str:
    """A hash stays bare, so that GitHub and GitLab link it to its commit."""
    text = _paragraph(f"{item.key} {item.text}")
    return f"{'  ' * item.depth}- {text}" + (f": **{item.figure}**" if item.figure else "")


def _tree(tree: Tree) -> Iterator[str]:
    rows = [["&emsp;" * row.depth + _escaped(row.name), *row.cells] for row in tree.rows]
    yield _grid([tree.title.lower(), *tree.headings], rows)
    yield tree.legend


def _table(table: Table) -> str:
    rows = [[_escaped(row.label), *(_cell(row.cells.get(each)) for each in table.columns)] for row in table.all_rows]
    return _grid([table.noun, *(column.heading for column in table.columns)], rows)


def _cell(cell: Cell | None) -> str:
    if not cell:
        return ""
    return cell.with_interval if cell.reliable else f"{cell.with_interval} **!**"


def _grid(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [headings, ["---"] * len(headings), *rows])


def _legend(section: Section) -> str:
    legend = section.legend
    sentences = []
    if legend.level:
        sentences.append(f"In brackets is each value's {legend.level} interval.")
    if section.table and not all(cell.reliable for row in section.table.all_rows for cell in row.cells.values()):
        sentences.append("**!** marks a figure that is not reliable.")
    sentences += [legend.scope, _escaped(legend.caption), legend.left_out]
    return " ".join(filter(None, sentences))


def _notices(notices: Notices, verbose: bool) -> Iterator[str]:
    """The rest are folded away, which GitHub and GitLab both understand."""
    yield _listed(notices.main)
    yield _escaped(notices.advice)
    if verbose or not notices.rest:
        yield _listed(notices.rest)
    else:
        summary = f"<summary>More findings ({len(notices.rest):,})</summary>"
        yield f"<details>{summary}\n\n{_listed(notices.rest)}\n\n</details>"


def _listed(notices: Sequence[Notice]) -> str:
    return "\n".join(f"- **{each.severity.capitalize()}.** {_escaped(str(each))}" for each in notices)


def _escaped(text: str) -> str:
    """Nothing in it can become markup, a link, a mention or a formula."""
    text = re.sub(r"[\\`*_\[\]|~$#!]|(?<=www)\.|:(?=\S)", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "&#64;")


def _paragraph(text: str) -> str:
    """It may begin with a user's text, which could open a list or a block of code."""
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", _escaped(text.strip()))
