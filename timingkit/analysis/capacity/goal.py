"""What a capacity test is asked to find."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from timingkit.analysis.operations.settings import Settings
from timingkit.model import thresholds
from timingkit.model.errors import InputError
from timingkit.model.names import ALL_REQUESTS
from timingkit.model.requirement import Requirement, parse_requirement

USUAL_ERRORS = parse_requirement(thresholds.USUAL_ERROR_LIMIT)._replace(pattern=ALL_REQUESTS)
NO_RUNAWAY = parse_requirement(thresholds.RUNAWAY_LIMIT)._replace(pattern=ALL_REQUESTS)


@dataclass(frozen=True)
class Goal:
    """A test that someone else ran has no `ceiling` or `precision`."""

    requirements: Sequence[Requirement]
    settings: Settings
    is_rate: bool = False
    ceiling: float = math.inf
    precision: float = math.inf

    @property
    def tail(self) -> float:
        return self.settings.options.tail

    @property
    def is_searched(self) -> bool:
        """Whether each load was chosen by what the earlier ones had shown."""
        return math.isfinite(self.precision)

    @property
    def upper_limits(self) -> list[Requirement]:
        """These are the requirements that more load would break."""
        return [each for each in self.requirements if each.is_upper_limit]

    @property
    def on_durations(self) -> list[Requirement]:
        return [each for each in self.upper_limits if each.statistic.is_duration]

    @property
    def on_errors(self) -> list[Requirement]:
        return [each for each in self.upper_limits if not each.statistic.is_duration]

    @property
    def implied(self) -> list[Requirement]:
        """Nobody asked for these, so they matter only once they are missed."""
        implied = [] if self.on_durations else [NO_RUNAWAY]
        return implied if self.on_errors else [*implied, USUAL_ERRORS]


def checked_requirements(texts: str | Sequence[str]) -> list[Requirement]:
    if not isinstance(texts, Sequence):
        raise InputError(f'require must be a rule such as "p95 < 100ms", or a list of them, but is {texts!r}.')
    requirements = [parse_requirement(text) for text in ([texts] if isinstance(texts, str) else texts)]
    for each in requirements:
        if not (each.demands_good and each.limit > 0):
            raise InputError(
                f"{each.text!r} cannot bound a load. Give an upper limit above zero on a duration or on errors."
            )
    if not any(each.is_upper_limit for each in requirements):
        raise InputError('Give a limit that more load would break, such as "p95 < 100ms" or "error_rate < 1%".')
    return requirements
