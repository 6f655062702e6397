"""Accounts for every user's time in a closed-loop test, and names the cause of whatever is missing."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.activity import UserHistory, seconds_inside
from timingkit.estimators.queues.plateaus import Plateau, of_stepped_test
from timingkit.estimators.queues.presence import Totals
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model import thresholds
from timingkit.model.errors import InputError

# Of the ten longest events, those over 8 times the least of them are unusual. That needs 100 events or more.
_TRIMMED = 10
_TOWERING = 8
_FEWEST_TO_TRIM = 100


@dataclass(frozen=True)
class Account:
    """`requesting` and `thinking` are shares of the users' time in the window."""

    users: float
    window: tuple[float, float]
    steady: bool
    """Whether the number of users was constant in the window."""
    requesting: float
    thinking: float
    findings: tuple[CodedFinding, ...] = ()
    steps: Sequence[Plateau] = ()
    """Of a stepped test, whose window is then the highest."""

    @property
    def unaccounted(self) -> float:
        return 1 - self.requesting - self.thinking

    @property
    def holds(self) -> bool:
        return not any(finding.severity == "problem" for finding in self.findings)


class _Presence:
    """When each user was there, and which of the gaps between their events were stalls."""

    def __init__(self, activity: UserHistory) -> None:
        self.activity = activity
        self.seen = activity.presence
        seen = self.seen
        totals = self.seen.totals
        self.first = seen.first.copy()
        self.last = seen.last.copy()
        self.began = seen.starts[0]
        self.ended = float(seen.last.max())
        self.thinks_inferred = not totals.thinks
        # An event still going on at the end is not in the table, so a user may be silent for as long as one lasts.
        longest = _longest_usual(seen.durations) + (_longest_usual(seen.gaps.length) if self.thinks_inferred else 0.0)
        tolerated = thresholds.UNACCOUNTED_SHARE * (self.ended - self.began)
        self.silence = max(thresholds.SILENCE * longest, tolerated)
        stall = (
            self.silence if self.thinks_inferred else max(tolerated, thresholds.STALL * totals.seconds / totals.events)
        )
        self.stalls = seen.gaps.only(seen.gaps.length > stall)
        self.steps = of_stepped_test(seen)
        # A request that hung only at the very end cost its user too little time to count as a loss.
        self.hung = [each for each in activity.in_flight if each.is_hung and each.age > self.silence]
        for request in activity.in_flight:
            if request not in self.hung:
                self.first[request.user] = min(self.first[request.user], request.start)
                self.last[request.user] = max(self.last[request.user], request.start + request.age)


def audit(activity: UserHistory, users: int | None) -> Account:
    """Judge a whole run. `users` is how many there should have been."""
    presence = _Presence(activity)
    findings, lost = _lost_users(presence)
    account, seen = _head_count(presence, lost)
    if users is not None and users < seen:
        raise InputError(f"users is {users}, but the events show {seen:.0f} at once. Correct it, or leave it out.")
    if users is not None and users > seen:
        findings.append(catalogue.MISSING_USERS(expected=users, seen=seen))
        account = dataclasses.replace(account, users=account.users + users - seen)
    account, between = _with_shares(account, presence)
    overlaps = _overlaps(presence.seen.totals)
    findings += _stalls(presence) + overlaps + _slow_requests(presence)
    if presence.thinks_inferred:
        findings.append(catalogue.THINK_INFERRED())
    elif not overlaps:
        findings += _generator_time(presence.seen.totals, between)
    return balanced(dataclasses.replace(account, findings=tuple(findings)))


def balanced(account: Account) -> Account:
    """With a finding for any missing time that no other explains."""
    if not account.holds or abs(account.unaccounted) <= thresholds.UNACCOUNTED_SHARE:
        return account
    finding = catalogue.UNACCOUNTED_TIME(share=1 - account.unaccounted)
    return dataclasses.replace(account, findings=(*account.findings, finding))


def narrowed(account: Account, part: UserHistory) -> Account:
    """The account of a sound run, with the figures of its later `part`."""
    presence = _Presence(part)
    if account.steps:
        return _with_shares(dataclasses.replace(account, window=(presence.began, account.window[1])), presence)[0]
    figures, _ = _with_shares(_head_count(presence, np.zeros(len(part.labels), bool))[0], presence)
    return dataclasses.replace(figures, findings=account.findings)


def _head_count(presence: _Presence, lost: NDArray[np.bool_]) -> tuple[Account, float]:
    """The window and its mean number of users, with no shares yet; and the most users seen at once."""
    first = presence.first
    last = presence.last
    began = presence.began
    ended = presence.ended
    if presence.steps:
        top = max(presence.steps)
        return Account(float(top.users), (top.began, top.ended), True, 0.0, 0.0, (), presence.steps), top.users
    present = np.isfinite(first)
    window = float(first[present].max()), float(last[present & ~lost].min(initial=ended))
    if window[1] - window[0] >= thresholds.SHORTEST_PLATEAU * (ended - began) and window[1] > window[0]:
        count = float((present | lost).sum())
        return Account(count, window, True, 0.0, 0.0), count
    seconds = float(np.where(lost, ended, np.minimum(last, ended))[present].sum() - first[present].sum())
    return Account(seconds / (ended - began), (began, ended), False, 0.0, 0.0), _most_at_once(
        first[present], last[present]
    )


def _with_shares(account: Account, presence: _Presence) -> tuple[Account, float]:
    """Also gives the share that lies between one event and the next."""
    window = account.window
    stalls = presence.stalls
    requesting, thinking, between = presence.activity.spent(window)
    between = max(between - float(seconds_inside(stalls.since, stalls.since + stalls.length, window).sum()), 0.0)
    whole = account.users * (window[1] - window[0])
    thinking = between if presence.thinks_inferred else thinking
    return dataclasses.replace(account, requesting=requesting / whole, thinking=thinking / whole), between / whole


def _longest_usual(lengths: Floats) -> float:
    """The longest, leaving out any few that tower over the rest, since those are what is being looked for."""
    if len(lengths) < _FEWEST_TO_TRIM:
        return float(lengths.max(initial=0.0))
    top = np.partition(lengths, -_TRIMMED)[-_TRIMMED:]
    return float(top[top <= _TOWERING * top.min()].max(initial=0.0))


def _most_at_once(first: Floats, last: Floats) -> float:
    arrivals = np.sort(first)
    return float((np.arange(1, len(first) + 1) - np.searchsorted(np.sort(last), arrivals, "right")).max())


def _lost_users(presence: _Presence) -> tuple[list[CodedFinding], NDArray[np.bool_]]:
    """Users who hung, died or went quiet."""
    activity = presence.activity
    first = presence.first
    last = presence.last
    began = presence.began
    ended = float(last.max())
    lost = np.zeros(len(first), bool)
    findings = []
    if hung := presence.hung:
        lost[[request.user for request in hung]] = True
        names = [request.name for request in hung]
        age = max(request.age for request in hung)
        findings.append(catalogue.HUNG_REQUEST(count=len(hung), names=names, age=age))
    if died := [death for death in activity.died if death.time < ended - thresholds.DEATH_AT_THE_END * (ended - began)]:
        lost[[death.user for death in died]] = True
        errors = [death.error for death in died]
        earliest = max(0.0, min(death.time for death in died) - began)
        findings.append(catalogue.DEAD_USER(count=len(died), errors=errors, first=earliest))
    quiet = _stopped_early(first, last, presence.seen.requests, ~lost & np.isfinite(first), presence.silence)
    if presence.steps:  # whose users leave by design
        return findings, lost
    if quiet.any():
        users = [activity.labels[user] for user in np.flatnonzero(quiet).tolist()]
        earliest = last[quiet].min() - began
        findings.append(catalogue.QUIET_USER(count=len(users), users=users, first=earliest, length=ended - began))
    return findings, lost | quiet


def _stopped_early(
    first: Floats, last: Floats, requests: NDArray[np.intp], candidates: NDArray[np.bool_], silence: float
) -> NDArray[np.bool_]:
    """Tells deaths from a ramp-down, in which many users leave at a steady pace."""
    nobody = np.zeros(len(first), bool)
    if candidates.sum() < 2:
        return nobody
    ended = last[candidates].max()
    length = ended - first[candidates].min()
    absence = ended - last
    finishers = candidates & (absence <= silence)
    # A user who made as many requests as the others was simply done, and one who was replaced left no hole.
    early = candidates & ~finishers & (requests < thresholds.FINISHED_USER * np.median(requests[finishers]))
    if (first[candidates] > last[candidates].min() + silence).mean() > thresholds.REPLACED_USERS:
        early &= last >= first[candidates].max()
    if not early.any():
        return nobody
    if finishers.sum() > candidates.sum() / 2:
        wound_down = early.sum() > 1 and absence[early].max() <= thresholds.RAMP_DOWN * length
        return nobody if wound_down or absence[early].max() <= thresholds.EARLY_LEAVER * length else early
    ordered = np.sort(absence[candidates])
    steps = np.diff(ordered)
    widest = int(steps.argmax())
    apart = steps[widest] > max(
        thresholds.EARLY_LEAVER * length,
        silence,
        thresholds.GAP_BETWEEN_DEPARTURES * np.delete(steps, widest).max(initial=0.0),
    )
    return early & (absence > ordered[widest]) if apart and widest + 1 >= len(ordered) / 2 else nobody


def _stalls(presence: _Presence) -> list[CodedFinding]:
    if not len((stalls := presence.stalls).user):
        return []
    users = [presence.activity.labels[user] for user in np.unique(stalls.user)]
    worst = int(stalls.length.argmax())
    since = stalls.since[worst] - presence.began
    return [catalogue.STALLED_USER(count=len(users), users=users, longest=stalls.length[worst], since=since)]


def _overlaps(totals: Totals) -> list[CodedFinding]:
    return (
        [catalogue.OVERLAPPING_REQUESTS(count=totals.overlaps)]
        if totals.overlap > thresholds.OVERLAP * totals.seconds
        else []
    )


def _slow_requests(presence: _Presence) -> list[CodedFinding]:
    responses = presence.seen.responses
    length = presence.ended - presence.began
    usual = thresholds.SILENCE * _longest_usual(responses)
    is_blocking = responses > max(thresholds.BLOCKING_REQUEST * length, usual)
    if not is_blocking.any():
        return []
    return [catalogue.SLOW_REQUEST(count=is_blocking.sum(), longest=responses.max(), share=responses.max() / length)]


def _generator_time(totals: Totals, between: float) -> list[CodedFinding]:
    if between > thresholds.UNACCOUNTED_SHARE:
        return [catalogue.GENERATOR_OVERHEAD(share=between)]
    if totals.lateness > max(thresholds.LATE_SECONDS * totals.planned_thinks, thresholds.LATE_SHARE * totals.seconds):
        return [catalogue.LATE_THINKS(late=totals.lateness / totals.planned_thinks)]
    return []
