"""Operations with their estimates and findings. Reports, comparisons and capacity steps each start from one."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable

from timingkit.analysis.estimates import soundness
from timingkit.analysis.estimates.estimating import Estimates
from timingkit.analysis.estimates.trust import Figures
from timingkit.analysis.operations import all_requests
from timingkit.analysis.operations.preparing import Prepared
from timingkit.analysis.operations.settings import Settings
from timingkit.estimators.queues.law import LawFigures
from timingkit.findings.entry import CodedFinding, gravest_first
from timingkit.model.names import ALL_REQUESTS


class Assessment:
    """`law` sharpens the figures of an operation that is all the requests. `use_queue` allows the queue model."""

    def __init__(
        self, prepared: Prepared, settings: Settings, law: LawFigures | None = None, use_queue: bool = False
    ) -> None:
        self.prepared = prepared
        self.settings = settings
        self.options = settings.options_for(prepared.facts)
        estimates = {
            name: Estimates(
                timings,
                self.options,
                law=law if name == prepared.sole_request else None,
                use_queue=use_queue,
                waiting_share=prepared.waiting_share,
            )
            for name, timings in prepared.timings.items()
        }
        self.findings = gravest_first(soundness.findings(prepared, estimates, settings))
        self._by_operation = defaultdict[str | None, list[CodedFinding]](list)
        for finding in self.findings:
            self._by_operation[finding.operation].append(finding)
        self.operations = {name: Figures(name, each, self.findings_on([name])) for name, each in estimates.items()}

    def findings_on(self, names: Iterable[str]) -> tuple[CodedFinding, ...]:
        """These include the findings on the whole run."""
        return gravest_first(finding for name in (None, *names) for finding in self._by_operation.get(name, ()))

    def figures(self, name: str) -> Figures | None:
        if name == ALL_REQUESTS and name not in self.operations:
            return self._all_requests
        return self.operations.get(name)

    def members_of(self, name: str) -> list[str]:
        return self.prepared.source.members_of(name)

    @functools.cached_property
    def _all_requests(self) -> Figures | None:
        """It is worked out only if it is asked for, since it costs as much again as the other operations."""
        kinds = [self.operations[name] for name in self.members_of(ALL_REQUESTS)]
        if len(kinds) < 2:
            return Figures(ALL_REQUESTS, kinds[0].estimates, kinds[0].findings) if kinds else None
        timings = all_requests.together([kind.estimates.timings for kind in kinds])
        of_the_kinds = self.findings_on(kind.name for kind in kinds)
        inherited = [
            each for each in of_the_kinds if each.operation is None or each.code not in soundness.GRADED_BY_SHARE
        ]
        own = soundness.of_failures(timings, soundness.WholeRun.of(self.prepared, self.settings))
        estimates = Estimates(timings, self.options, waiting_share=self.prepared.waiting_share)
        return Figures(ALL_REQUESTS, estimates, gravest_first([*inherited, *own]))
