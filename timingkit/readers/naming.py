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
from timingkit.readers.rows import counts_of, reworded

MAX_NAMES = 2000
_OR = "\x1f\x1e"
_HOST = re.compile(r"[a-z][a-z0-9+.-]*://(?:[^/?#]*@)?([^/?#@]*?)(?::80|:443)?(?:[/?#]|$)", re.IGNORECASE)
_REQUEST_LINE = re.compile(r"([A-Z]+) (\S+)(?: HTTP/\S+)?$")


def of_owner(name: str, owner: str) -> str:
    """For a thread on a machine, or a span in a service."""
    return f"{name}{_OR}{owner}: {name}" if name and owner else name


def with_host(url: str, host: str) -> str:
    """Of a path, or of a whole request line."""
    return re.sub(r"^([A-Z]+ )?(?=/)", rf"\1http://{host}", url) if re.fullmatch(r"\w[\w.:-]*", host) else url


def route(url: str, method: str = "") -> str:
    """As the client integrations name a URL. A name that is no URL is kept."""
    if not method and (line := _REQUEST_LINE.match(url)):
        method, url = line.groups()
    if not ("://" in url or url.startswith("/")):
        return url
    name = route_name(method, url)
    if not (host := _HOST.match(url)) or not host[1]:
        return name
    return f"{name}{_OR}{name.replace('/', f'{host[1].lower()}/', 1)}"


def told_apart(names: Iterable[str]) -> dict[str, str]:
    """Each in its short form, unless another has the same."""
    forms = {name: name.split(_OR, 1) for name in names}
    shorts = Counter(each[0] for each in forms.values())
    return {name: each[-1 if shorts[each[0]] > 1 else 0] or "(unnamed)" for name, each in forms.items()}


def in_short(name: str) -> str:
    return name.partition(_OR)[0]


def capped(labels: pd.Categorical) -> pd.Categorical:
    if len(labels.categories) <= MAX_NAMES:
        return labels
    kept = dict(Counter(counts_of(labels)).most_common(MAX_NAMES))
    return reworded(labels, lambda text: text if text in kept else OVERFLOW_NAME)
