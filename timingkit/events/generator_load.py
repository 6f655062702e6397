"""How hard a load generator was working."""

from typing import NamedTuple


class GeneratorLoad(NamedTuple):
    """A spell in which a load generator used this much of a core, and woke `lag` seconds late (NaN if not known)."""

    start: float
    seconds: float
    cpu: float
    lag: float
