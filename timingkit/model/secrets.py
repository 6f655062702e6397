"""Tells a token in a URL's path from the words around it."""

from __future__ import annotations

import itertools
import re
from urllib.parse import unquote

# By judgement. A test measures them on random tokens and on real APIs' paths.
_SHORTEST = 7
_SHORTEST_UNANNOUNCED = 16
# pieces, and characters
_FEWEST_ODD = 3
_MOSTLY_ODD = 13
_LEAST_ODD_SHARE = 0.3
_LETTERS_PER_JOINT = 6  # words that are run together meet in unusual pairs
_PIECE = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_RUN = re.compile(r"[A-Za-z0-9]+")
_VOWEL = re.compile(r"[aeiouy]")
# Each letter, and those that often follow it in English.
_FOLLOWERS = """
    a:bcdfgiklmnprstuvwxyz b:aceijlorsuy c:acdehiklmorstuy d:abcdefilnorstu e:abcdefgiklmnopqrstuvwxyz
    f:adefilorstuy g:aeghilnorsu h:aeiortu i:abcdefglmnopqrstvxz j:aeiou k:aeilosw l:acdefilnopstuvy m:abdeilmopstu
    n:acdefgiklnopstuvy o:abcdfgiklmnoprstuvwxz p:adefhiloprstuy q:u r:abcdefgiklmnoprstuvwy s:acdefghiklmnopqrstuwy
    t:abcdefhilmnoprstuwy u:abcdefgilmnoprstx v:aeio w:aehinors x:ceipt y:eimnpst z:aeio
"""
_USUAL_PAIRS = frozenset(entry[0] + letter for entry in _FOLLOWERS.split() for letter in entry[2:])
_SHORT = frozenset(
    "a an as at by db do id if in io ip is it me my no of on or to ui up us v "  # noqa: SIM905
    "cdn css dns html http https js jwt pdf rpc sdk sms sql src ssh ssl svg tcp tls www xml".split()
)
_TELLING = re.compile(
    r".@[a-z][\w-]|^\+\d{7}"  # an email address, or a phone number
    r"|://|\?|(token|secret|key|password|auth)="  # a URL or a query, inside the path
    r"|\d{5}:.|(?-i:^eyJ|(?=[A-Z]*\d)[A-Z\d]{16})",  # a bot's token, a JWT, or an access key
    re.IGNORECASE,
)
_INTRODUCER = re.compile(r"token|secret|key|password|reset|session|invit|hook|verif|confirm|magic", re.IGNORECASE)


def looks_secret(segment: str, before: str) -> bool:
    """`before` is the segment before it, which may say that a secret follows."""
    if len(segment) < _SHORTEST:
        return False
    segment = unquote(segment)
    odd = _odd_pieces(segment)
    runs = _RUN.findall(segment)
    size = sum(map(len, odd))
    has_letters = not all(map(str.isdigit, odd))
    shortest_run = _SHORTEST if _INTRODUCER.search(before) else _SHORTEST_UNANNOUNCED
    return bool(
        _TELLING.search(segment)
        or (has_letters and len(odd) >= _FEWEST_ODD and size >= max(_SHORTEST, _LEAST_ODD_SHARE * len(segment)))
        or (has_letters and size >= _MOSTLY_ODD)
        or any(len(run) >= shortest_run and len(_odd_pieces(run)) >= _FEWEST_ODD for run in runs)
    )


def _odd_pieces(text: str) -> list[str]:
    return [piece for piece in _PIECE.findall(text) if not _is_word(piece.lower())]


def _is_word(piece: str) -> bool:
    unusual = sum(first + second not in _USUAL_PAIRS for first, second in itertools.pairwise(piece))
    return piece in _SHORT or bool(
        len(piece) > 2 and _VOWEL.search(piece) and unusual <= len(piece) // _LETTERS_PER_JOINT
    )
