"""How hard a load generator was working."""

from typing import NamedTuple

FULL_CORE, NOTABLE_LAG = 0.85, 0.01  # by judgement: one that is below both is not strained


class Strain(NamedTuple):
    """A spell in which a load generator used this much of a core, and woke `lag` seconds late (NaN if not known)."""

    start: float
    seconds: float
    cpu: float
    lag: float
