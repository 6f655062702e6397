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
_LONGEST_EXAMINED = 10
_TOWERING_FACTOR = 8
_FEWEST_TO_TRIM = 100


@dataclass(frozen=True)
class Account:
    """`requesting` and `thinking` are shares of the users' time in the window."""

    users: float
    window: tuple[float, float]
    steady: bool
    """This is true if the number of users was constant in the window."""
    requesting: float
    thinking: float
    findings: tuple[CodedFinding, ...] = ()
    steps: Sequence[Plateau] = ()
    """These are the plateaus of a stepped test, whose window is then the highest of them."""

    @property
    def unaccounted(self) -> float:
        return 1 - self.requesting - self.thinking

    @property
    def holds(self) -> bool:
        return not any(finding.severity == "problem" for finding in self.findings)


class _Attendance:
    """When each user was there, and which of the gaps between their events were stalls."""

    def __init__(self, activity: UserHistory) -> None:
        self.activity = activity
        seen = activity.presence
        totals = seen.totals
        self.seen = seen
        self.first = seen.first.copy()
        self.last = seen.last.copy()
        self.began = seen.starts[0]
        self.ended = float(seen.last.max())
        self.thinks_inferred = not totals.thinks
        # An event still going on at the end is not in the table, so a user may be silent for as long as one lasts.
        longest = _longest_usual(seen.durations)
        if self.thinks_inferred:
            longest += _longest_usual(seen.gaps.length)
        tolerated = thresholds.UNACCOUNTED_SHARE * (self.ended - self.began)
        self.silence = max(thresholds.SILENCE * longest, tolerated)
        if self.thinks_inferred:
            longest_normal_gap = self.silence
        else:
            longest_normal_gap = max(tolerated, thresholds.STALL * totals.seconds / totals.events)
        self.stalls = seen.gaps.only(seen.gaps.length > longest_normal_gap)
        self.steps = of_stepped_test(seen)
        # A request that hung only at the very end cost its user too little time to count as a loss.
        self.hung = [each for each in activity.in_flight if each.is_hung and each.age > self.silence]
        for request in activity.in_flight:
            if request not in self.hung:
                self.first[request.user] = min(self.first[request.user], request.start)
                self.last[request.user] = max(self.last[request.user], request.start + request.age)


def audit(activity: UserHistory, users: int | None) -> Account:
    """Judge a whole run. `users` is how many there should have been."""
    presence = _Attendance(activity)
    findings, lost = _lost_users(presence)
    account, seen = _head_count(presence, lost)
    if users is not None and users < seen:
        raise InputError(f"users is {users}, but the events show {seen:.0f} at once. Correct it, or leave it out.")
    if users is not None and users > seen:
        findings.append(catalogue.MISSING_USERS(expected=users, seen=seen))
        account = dataclasses.replace(account, users=account.users + users - seen)
    account, between = _with_shares(account, presence)
    overlaps = _overlap_findings(presence.seen.totals)
    findings += _stall_findings(presence) + overlaps + _slow_request_findings(presence)
    if presence.thinks_inferred:
        findings.append(catalogue.THINK_INFERRED())
    elif not overlaps:
        findings += _generator_findings(presence.seen.totals, between)
    return balanced(dataclasses.replace(account, findings=tuple(findings)))


def balanced(account: Account) -> Account:
    """Add a finding for any missing time that no other explains."""
    if not account.holds or abs(account.unaccounted) <= thresholds.UNACCOUNTED_SHARE:
        return account
    finding = catalogue.UNACCOUNTED_TIME(share=1 - account.unaccounted)
    return dataclasses.replace(account, findings=(*account.findings, finding))


def narrowed(account: Account, part: UserHistory) -> Account:
    """Give the account of a sound run the figures of its later `part`."""
    presence = _Attendance(part)
    if account.steps:
        later = dataclasses.replace(account, window=(presence.began, account.window[1]))
        figures, _ = _with_shares(later, presence)
        return figures
    nobody_lost = np.zeros(len(part.labels), bool)
    later, _ = _head_count(presence, nobody_lost)
    figures, _ = _with_shares(later, presence)
    return dataclasses.replace(figures, findings=account.findings)


def _head_count(presence: _Attendance, lost: NDArray[np.bool_]) -> tuple[Account, float]:
    """Give an account with a window and its mean number of users but no shares yet, and the most users seen at once."""
    first = presence.first
    last = presence.last
    began = presence.began
    ended = presence.ended
    if presence.steps:
        top = max(presence.steps)
        account = Account(
            float(top.users), (top.began, top.ended), steady=True, requesting=0.0, thinking=0.0, steps=presence.steps
        )
        return account, top.users
    present = np.isfinite(first)
    last_arrival = float(first[present].max())
    first_departure = float(last[present & ~lost].min(initial=ended))
    plateau = first_departure - last_arrival
    if plateau >= thresholds.SHORTEST_PLATEAU * (ended - began) and first_departure > last_arrival:
        count = float((present | lost).sum())
        return Account(count, (last_arrival, first_departure), steady=True, requesting=0.0, thinking=0.0), count
    # A lost user should have stayed, and so counts until the end.
    departures = np.where(lost, ended, np.minimum(last, ended))
    user_seconds = float(departures[present].sum() - first[present].sum())
    account = Account(user_seconds / (ended - began), (began, ended), steady=False, requesting=0.0, thinking=0.0)
    return account, _most_at_once(first[present], last[present])


def _with_shares(account: Account, presence: _Attendance) -> tuple[Account, float]:
    """Fill in the account's shares, and also give the share that lies between one event and the next."""
    window = account.window
    stalls = presence.stalls
    requesting, thinking, between = presence.activity.spent(window)
    stalled = float(seconds_inside(stalls.since, stalls.since + stalls.length, window).sum())
    between = max(between - stalled, 0.0)
    whole = account.users * (window[1] - window[0])
    thinking = between if presence.thinks_inferred else thinking
    return dataclasses.replace(account, requesting=requesting / whole, thinking=thinking / whole), between / whole


def _longest_usual(lengths: Floats) -> float:
    """Give the longest, but leave out any few that tower over the rest, since those are what is being looked for."""
    if len(lengths) < _FEWEST_TO_TRIM:
        return float(lengths.max(initial=0.0))
    top = np.partition(lengths, -_LONGEST_EXAMINED)[-_LONGEST_EXAMINED:]
    return float(top[top <= _TOWERING_FACTOR * top.min()].max(initial=0.0))


def _most_at_once(first: Floats, last: Floats) -> float:
    arrivals = np.sort(first)
    arrived = np.arange(1, len(first) + 1)
    departed = np.searchsorted(np.sort(last), arrivals, "right")
    return float((arrived - departed).max())


def _lost_users(presence: _Attendance) -> tuple[list[CodedFinding], NDArray[np.bool_]]:
    """Find the users who hung, died or went quiet."""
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
    closing_from = ended - thresholds.DEATH_AT_THE_END * (ended - began)
    if died := [death for death in activity.died if death.time < closing_from]:
        lost[[death.user for death in died]] = True
        errors = [death.error for death in died]
        earliest = max(0.0, min(death.time for death in died) - began)
        findings.append(catalogue.DEAD_USER(count=len(died), errors=errors, first=earliest))
    candidates = ~lost & np.isfinite(first)
    quiet = _stopped_early(first, last, presence.seen.requests, candidates, presence.silence)
    # The users of a stepped test leave by design.
    if presence.steps:
        return findings, lost
    if quiet.any():
        users = [activity.labels[user] for user in np.flatnonzero(quiet).tolist()]
        earliest = last[quiet].min() - began
        findings.append(catalogue.QUIET_USER(count=len(users), users=users, first=earliest, length=ended - began))
    return findings, lost | quiet


def _stopped_early(
    first: Floats, last: Floats, requests: NDArray[np.intp], candidates: NDArray[np.bool_], silence: float
) -> NDArray[np.bool_]:
    """Tell deaths from a ramp-down, in which many users leave at a steady pace."""
    nobody = np.zeros(len(first), bool)
    if candidates.sum() < 2:
        return nobody
    ended = last[candidates].max()
    length = ended - first[candidates].min()
    absence = ended - last
    finishers = candidates & (absence <= silence)
    # A user who made as many requests as the others was simply done, and one who was replaced left no hole.
    enough_requests = thresholds.FINISHED_USER * np.median(requests[finishers])
    early = candidates & ~finishers & (requests < enough_requests)
    is_replacement = first[candidates] > last[candidates].min() + silence
    if is_replacement.mean() > thresholds.REPLACED_USERS:
        early &= last >= first[candidates].max()
    if not early.any():
        return nobody
    if finishers.sum() > candidates.sum() / 2:
        longest_absence = absence[early].max()
        wound_down = early.sum() > 1 and longest_absence <= thresholds.RAMP_DOWN * length
        left_near_the_end = longest_absence <= thresholds.EARLY_LEAVER * length
        return nobody if wound_down or left_near_the_end else early
    # Most users left before the end, so only a minority who left well before the rest count as lost.
    ordered = np.sort(absence[candidates])
    steps = np.diff(ordered)
    widest = int(steps.argmax())
    next_widest = np.delete(steps, widest).max(initial=0.0)
    widest_normal = max(thresholds.EARLY_LEAVER * length, silence, thresholds.GAP_BETWEEN_DEPARTURES * next_widest)
    is_minority = widest + 1 >= len(ordered) / 2
    if steps[widest] > widest_normal and is_minority:
        return np.asarray(early & (absence > ordered[widest]))
    return nobody


def _stall_findings(presence: _Attendance) -> list[CodedFinding]:
    stalls = presence.stalls
    if not len(stalls.user):
        return []
    users = [presence.activity.labels[user] for user in np.unique(stalls.user)]
    worst = int(stalls.length.argmax())
    since = stalls.since[worst] - presence.began
    return [catalogue.STALLED_USER(count=len(users), users=users, longest=stalls.length[worst], since=since)]


def _overlap_findings(totals: Totals) -> list[CodedFinding]:
    if totals.overlap > thresholds.OVERLAP * totals.seconds:
        return [catalogue.OVERLAPPING_REQUESTS(count=totals.overlaps)]
    return []


def _slow_request_findings(presence: _Attendance) -> list[CodedFinding]:
    responses = presence.seen.responses
    length = presence.ended - presence.began
    usual = thresholds.SILENCE * _longest_usual(responses)
    is_blocking = responses > max(thresholds.BLOCKING_REQUEST * length, usual)
    if not is_blocking.any():
        return []
    return [catalogue.SLOW_REQUEST(count=is_blocking.sum(), longest=responses.max(), share=responses.max() / length)]


def _generator_findings(totals: Totals, between: float) -> list[CodedFinding]:
    if between > thresholds.UNACCOUNTED_SHARE:
        return [catalogue.GENERATOR_OVERHEAD(share=between)]
    tolerated = max(thresholds.LATE_SECONDS * totals.planned_thinks, thresholds.LATE_SHARE * totals.seconds)
    if totals.lateness > tolerated:
        return [catalogue.LATE_THINKS(late=totals.lateness / totals.planned_thinks)]
    return []
