"""Tells a token in a URL's path from the words around it."""

from __future__ import annotations

import re

# By judgement. A test measures them on random tokens and on real APIs' paths.
_FEWEST_ODD = 7
_LEAST_ODD_SHARE = 0.3
_LONGEST_WORD, _LONGEST_MIXED_RUN = 21, 15
_PIECE = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_RUN = re.compile(r"[A-Za-z0-9]+")
_VOWEL, _UNSPEAKABLE = re.compile(r"[aeiouy]"), re.compile(r"[^aeiouy]{6}|q[^ul]|j[^aeiousw]|[bcdfgjkmpqvwz]{4}")
_SHORT = frozenset(
    "a an as at by db do id if in io ip is it me my no of on or to ui up us v "  # noqa: SIM905
    "cdn css dns html http https js jwt pdf rpc sdk sms sql src ssh ssl svg tcp tls www xml".split()
)
_PERSONAL = re.compile(
    r".(@|%40)[\w-]+\.|.@[a-z-]{2,}$|\d{5}(:|%3A).|^eyJ", re.IGNORECASE
)  # emails, bots' tokens, JWTs
_INTRODUCER = re.compile(r"token|secret|key|password|reset|session|invit|hook|verif|confirm|magic", re.IGNORECASE)


def looks_secret(segment: str, before: str) -> bool:
    """`before` is the segment before it, which may say that a secret follows."""
    if len(segment) < _FEWEST_ODD:
        return False
    pieces = _PIECE.findall(segment)
    odd = [piece for piece in pieces if not _is_word(piece.lower())]
    odd_letters = sum(len(piece) for piece in odd if not piece.isdigit())
    size = sum(map(len, odd))
    return bool(
        _PERSONAL.search(segment)
        or (odd_letters and size >= _FEWEST_ODD and size >= _LEAST_ODD_SHARE * len(segment))
        or any(len(run) > _LONGEST_MIXED_RUN and _is_jumbled(run) for run in _RUN.findall(segment))
        or any(len(piece) > _LONGEST_MIXED_RUN for piece in odd)
        or (_INTRODUCER.search(before) and len(odd) > 2)
    )


def _is_word(piece: str) -> bool:
    is_speakable = _VOWEL.search(piece) and not _UNSPEAKABLE.search(piece)
    return piece in _SHORT or bool(2 < len(piece) <= _LONGEST_WORD and is_speakable)


def _is_jumbled(run: str) -> bool:
    """A long name may hold a version or an algorithm, but not many numbers and stray letters."""
    return sum(not _is_word(piece.lower()) for piece in _PIECE.findall(run)) > 3
