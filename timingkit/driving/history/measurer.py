"""Carries out a search's plans, and keeps what comes of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

from timingkit.analysis.history.line import Commit, Span
from timingkit.analysis.history.probes import Probe
from timingkit.analysis.history.search import Plan, Search
from timingkit.analysis.history.track import Reading, Setback, Track
from timingkit.driving.history.checkouts import BuildFailed, Checkouts
from timingkit.driving.history.discovery import Kind
from timingkit.driving.history.pair import Ended, Measured, Missed, Order, Pair, Turn
from timingkit.driving.history.store import Lack, Result, Store
from timingkit.driving.revisions.dialogue import Listener, WrongImport
from timingkit.driving.revisions.failures import Failure
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.worker_process import WorkerLost
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding

# The `history` study sets these.
_TURN_SECONDS = 0.04  # Processes differ by more than turns do, so a longer turn gains nothing.
_SECONDS_FOR_ANY_LONG_LAUNCH = 0.1  # A launch is made long if that costs no more, whether or not it must be.


@dataclasses.dataclass
class Measurer:
    """`long_seconds` is the most that the benchmarks of one launch may take together, to make it a long one."""

    search: Search
    launcher: Launcher
    checkouts: Checkouts
    listener: Listener
    kinds: Sequence[Kind]
    store: Store | None
    margin: float
    has_a_build: bool
    long_seconds: float
    deadline: float
    launches: int = 0
    findings: list[CodedFinding] = dataclasses.field(default_factory=list)
    tracebacks: dict[str, str] = dataclasses.field(default_factory=dict)
    """This has the latest failure of each benchmark."""
    _unsaved: list[Result | Lack] = dataclasses.field(default_factory=list)

    def take(self, entry: Result | Lack) -> None:
        """Add what a store or a launch gave to the benchmark's track."""
        track = self._track(entry.benchmark, entry.test)
        if isinstance(entry, Result):
            track.add(entry.hashes, entry.reading)
        else:
            track.fail(entry.commit, Setback("lack", entry.why))

    def carry_out(self, plan: Plan) -> None:
        for kind in self.kinds:
            probes = {track: probe for track, probe in plan.probes.items() if track.test in kind.inventory.tests}
            try:
                if probes:
                    self._launch(kind, plan.span, probes)
            finally:
                if self.store:
                    self.store.add(self._unsaved)
                self._unsaved.clear()

    def _launch(self, kind: Kind, span: Span, probes: Mapping[Track, Probe]) -> None:
        orders = self._orders(kind, probes)
        job = kind.job | {"files": list(dict.fromkeys(kind.inventory.tests[test] for test in orders))}
        pair = None
        try:
            versions = [self.checkouts.version_of(commit) for commit in self._to_check_out(span, probes)]
            self.launches += 1
            with self.launcher.workers(job, versions, self.deadline) as workers:
                pair = Pair(span, versions, workers, self.listener, kind)
                for event in pair.run(orders):
                    self._note(event, span, probes)
            return
        except BuildFailed as failed:
            commit = _named(failed.commit.short, span)
            failure = Failure("error", str(failed), failed.output)
        except WorkerLost as lost:
            commit = _named(lost.version, span)
            failure = Failure("error", self.listener.worded(f"its worker {lost.how}"), lost.output)
        except WrongImport as wrong:
            if not self.has_a_build:
                raise
            commit = _named(wrong.version, span)
            failure = Failure("error", str(wrong).rstrip("."))
        for track in probes:
            if pair is None or pair.current in (None, track.test):
                self._note_a_miss(Missed(track.test, track.name, commit, failure))

    def _to_check_out(self, span: Span, probes: Mapping[Track, Probe]) -> Span:
        """A suspect is confirmed against its very parent, in case a commit that was passed over mattered after all."""
        line = self.search.line
        is_a_suspect = all(each.hash in line.by_hash for each in span) and span.length and not line.inside(span)
        if is_a_suspect and any(each.confirms for each in probes.values()):
            return Span(line.commits[line.by_hash[span.after.hash].position - 1], span.after)
        return span

    def _orders(self, kind: Kind, probes: Mapping[Track, Probe]) -> dict[str, Order]:
        """The tests keep the suite's own order, on which its fixtures may rely."""
        short = Turn(_TURN_SECONDS, _SECONDS_FOR_ANY_LONG_LAUNCH)
        long = Turn(_TURN_SECONDS, max(short.most, self.long_seconds / len(probes)))
        turns: dict[str, dict[str, Turn]] = {}
        for track, probe in probes.items():
            turns.setdefault(track.test, {})[track.name] = long if probe.is_long else short
        known = frozenset(self.search.tracks)
        return {test: Order(turns[test], known, long) for test in kind.inventory.tests if test in turns}

    def _note(self, event: Measured | Missed | Ended, span: Span, probes: Mapping[Track, Probe]) -> None:
        if isinstance(event, Missed):
            self._note_a_miss(event)
        elif isinstance(event, Ended):
            self._note_the_end(event, span)
        else:
            self.listener.refuse_if_no_code_is_used(str(self.checkouts.root))
            track = self._track(event.offer.name, event.test)
            confirms = probes[track].confirms if track in probes else span == self.search.line.whole
            margin = None if abs(event.offer.margin - self.margin) < 1e-9 else event.offer.margin
            reading = Reading(event.launch, confirms, margin, event.started_programs)
            self._keep(Result(track.name, track.test, span.hashes, reading))
            track.fresh.add(span.hashes)

    def _note_a_miss(self, missed: Missed) -> None:
        failure = missed.failure
        if failure.kind == "error":
            self.tracebacks[missed.benchmark] = failure.traceback
        if failure.kind == "lack":
            self._keep(Lack(missed.benchmark, missed.test, missed.commit.hash, failure.text))
        else:
            self._track(missed.benchmark, missed.test).fail(missed.commit.hash, Setback(failure.kind, failure.text))

    def _note_the_end(self, ended: Ended, span: Span) -> None:
        if ended.offered and ended.test not in ended.offered:
            self.search.drop_if_unmeasured(ended.test)
            self._unsaved[:] = [each for each in self._unsaved if each.benchmark in self.search.tracks]
        start = self.search.line.whole.before.short
        self.findings += [catalogue.SHARED_FILE(file=file, revision=start) for file in ended.shared]
        is_said = any(each.operation == ended.test for each in self.findings)
        if len(ended.failures) == 1 and span.before != span.after and not is_said:
            ((commit, failure),) = ended.failures.items()
            self.findings.append(catalogue.FAILED_AFTERWARDS(ended.test, revision=commit.short, why=failure.text))

    def _keep(self, entry: Result | Lack) -> None:
        self.take(entry)
        self._unsaved.append(entry)

    def _track(self, benchmark: str, test: str) -> Track:
        return self.search.tracks.setdefault(benchmark, Track(benchmark, test, self.margin))


def _named(version: str, span: Span) -> Commit:
    return span.after if version == span.after.short else span.before
