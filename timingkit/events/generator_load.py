"""How hard a load generator was working."""

from typing import NamedTuple

# by judgement: one that is below both is not strained
FULL_CORE = 0.85
NOTABLE_LAG = 0.01


class GeneratorLoad(NamedTuple):
    """A spell in which a load generator used this much of a core, and woke `lag` seconds late (NaN if not known)."""

    start: float
    seconds: float
    cpu: float
    lag: float
