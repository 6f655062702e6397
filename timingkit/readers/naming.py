"""Names for a file's operations and users, which stay few, and keep apart what only looks alike.

A name may have a short and a long form, such as a path without and with its host. Only once the whole file is read is
it known whether the short one will do.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.routes import route_name
from timingkit.readers.categoricals import counts_of, reworded

MAX_NAMES = 2000  # by judgement: rarer names are grouped, which bounds a report's size
UNNAMED = "(unnamed)"
_OR = "\x1f\x1e"  # This stands between a name's short and long forms.
_HOST = re.compile(r"[a-z][a-z0-9+.-]*://(?:[^/?#]*@)?([^/?#@]*?)(?::80|:443)?(?:[/?#]|$)", re.IGNORECASE)
_REQUEST_LINE = re.compile(r"([A-Z]+) (\S+)(?: HTTP/\S+)?$")


def with_owner(name: str, owner: str) -> str:
    """Gives both forms for a thread on a machine, or a span in a service."""
    return f"{name}{_OR}{owner}: {name}" if name and owner else name


def with_host(url: str, host: str) -> str:
    """Puts the host before a path, which may be inside a whole request line."""
    if not re.fullmatch(r"\w[\w.:-]*", host):
        return url
    return re.sub(r"^([A-Z]+ )?(?=/)", rf"\1http://{host}", url)


def route(url: str, method: str = "") -> str:
    """Names a URL as the client integrations do. A name that is no URL is kept."""
    if not method and (line := _REQUEST_LINE.match(url)):
        method, url = line.groups()
    if not ("://" in url or url.startswith("/")):
        return url
    name = route_name(method, url)
    host = _HOST.match(url)
    if not host or not host[1]:
        return name
    long_form = name.replace("/", f"{host[1].lower()}/", 1)
    return f"{name}{_OR}{long_form}"


def told_apart(names: Iterable[str]) -> dict[str, str]:
    """Maps each name to its short form, or to its long one if another name has the same short form."""
    forms = {name: name.split(_OR, 1) for name in names}
    uses = Counter(each[0] for each in forms.values())
    chosen = {name: each[-1] if uses[each[0]] > 1 else each[0] for name, each in forms.items()}
    return {name: form or UNNAMED for name, form in chosen.items()}


def short_form(name: str) -> str:
    return name.partition(_OR)[0]


def capped(labels: pd.Categorical) -> pd.Categorical:
    """Groups all but the commonest texts."""
    if len(labels.categories) <= MAX_NAMES:
        return labels
    kept = dict(Counter(counts_of(labels)).most_common(MAX_NAMES))
    return reworded(labels, lambda text: text if text in kept else OVERFLOW_NAME)
