"""Keeps users' text as text, on a terminal and in a spreadsheet."""

from __future__ import annotations

import re
import unicodedata


def printable(text: str) -> str:
    """Spell out control and direction characters, so that the text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or re.match("[\u202a-\u202e\u2066-\u2069]", character)
        else character
        for character in text
    )


def spreadsheet_safe(text: str) -> str:
    """Quote any text that a spreadsheet would take for a formula."""
    return f"'{printable(text)}" if text.lstrip().startswith(("=", "+", "-", "@")) else printable(text)
