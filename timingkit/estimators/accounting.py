"""Accounts for every user's time in a closed-loop test, and names the cause of whatever is missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from timingkit._errors import InputError
from timingkit._finding import Finding
from timingkit._words import count_of, duration, listing, percent
from timingkit.estimators.checks import Floats

TOLERATED_SHARE = 0.05
_SHORTEST_PLATEAU = 0.15


@dataclass(frozen=True)
class Activity:
    """Users' requests and thinks, sorted by user and then by start. Users are numbered from 0."""

    user: NDArray[np.intp]
    start: Floats
    duration: Floats
    is_think: NDArray[np.bool_]
    planned: Floats
    """Each think's planned length, or NaN."""
    think_mean: Floats
    """The true mean of the distribution that each think was drawn from, or NaN."""
    labels: Sequence[str]
    in_flight: Sequence[tuple[str, int, float, float]]
    died: Sequence[tuple[int, float, str]]
    resolution: float
    """How far times may be off through rounding."""


@dataclass(frozen=True)
class Account:
    users: float
    window: tuple[float, float]
    steady: bool
    """Whether the number of users was constant in the window."""
    requesting: float
    thinking: float
    unaccounted: float
    findings: list[Finding]


def account(activity: Activity, users: int | None) -> Account:
    start, end, user = activity.start, activity.start + activity.duration, activity.user
    inferred = not activity.is_think.any()
    gaps = np.where(user[1:] == user[:-1], start[1:] - end[:-1], 0.0)
    first, last = np.full(len(activity.labels), np.inf), np.full(len(activity.labels), -np.inf)
    np.minimum.at(first, user, start)
    np.maximum.at(last, user, end)
    began, ended = float(start.min()), float(end.max())
    # An event still going on at the end is not in the table, so a user may be silent for about as long as one lasts.
    longest = _longest_usual(activity.duration) + (_longest_usual(gaps) if inferred else 0.0)
    silence = max(1.5 * longest, TOLERATED_SHARE * (ended - began))

    findings, lost = _lost_users(activity, first, last, silence)
    present = np.isfinite(first)
    window = float(first[present].max()), float(last[present & ~lost].min(initial=ended))
    steady = window[1] - window[0] >= _SHORTEST_PLATEAU * (ended - began) and window[1] > window[0]
    if steady:
        seen = count = float(len(first))
    else:
        window = began, ended
        count = float(np.where(lost, ended, np.minimum(last, ended))[present].sum() - first[present].sum()) / (
            ended - began
        )
        seen = _most_at_once(first[present], last[present])
    if users is not None:
        if users < seen:
            raise InputError(f"users is {users}, but the events show {seen:.0f} at once. Correct it, or leave it out.")
        if users > seen:
            message = f"{users} users were expected, but only {seen:.0f} made requests."
            findings.append(Finding("missing_users", "problem", message, "Check that every user starts."))
            count += users - seen

    def share(begins: Floats, ends: Floats) -> float:
        inside = np.clip(ends, *window) - np.clip(begins, *window)
        return float(np.maximum(inside, 0).sum()) / (count * (window[1] - window[0]))

    requesting = share(start[~activity.is_think], end[~activity.is_think])
    stalls = gaps > (
        silence if inferred else max(TOLERATED_SHARE * (ended - began), 20 * float(activity.duration.mean()))
    )
    between = share(end[:-1][~stalls], (end[:-1] + gaps)[~stalls])
    thinking = between if inferred else share(start[activity.is_think], end[activity.is_think])
    findings += (
        _stalls(activity, gaps, stalls, began) + _overlaps(activity, gaps) + _slow_requests(activity, ended - began)
    )
    if not inferred and not any(finding.code == "overlapping_requests" for finding in findings):
        findings += _generator_time(activity, between)
    return Account(count, window, steady, requesting, thinking, 1 - requesting - thinking, findings)


def _longest_usual(lengths: Floats) -> float:
    """The longest, leaving out any few that tower over the rest, since those are what is being looked for."""
    if len(lengths) < 100:
        return float(lengths.max(initial=0.0))
    top = np.partition(lengths, -10)[-10:]
    return float(top[top <= 8 * top.min()].max(initial=0.0))


def _most_at_once(first: Floats, last: Floats) -> float:
    arrivals = np.sort(first)
    return float((np.arange(1, len(first) + 1) - np.searchsorted(np.sort(last), arrivals, "right")).max())


def _lost_users(
    activity: Activity, first: Floats, last: Floats, silence: float
) -> tuple[list[Finding], NDArray[np.bool_]]:
    """Users who hung, died or went quiet. This also extends `last` over requests that are merely still going."""
    began, findings = float(activity.start.min()), []
    lost = np.zeros(len(first), bool)
    hung = [(name, user, age) for name, user, _, age in activity.in_flight if age > silence]
    for _, user, start, age in activity.in_flight:
        if age <= silence:
            first[user], last[user] = min(first[user], start), max(last[user], start + age)
    if hung:
        lost[[user for _, user, _ in hung]] = True
        message = (
            f"{count_of(len(hung), 'request')} ({listing(list(dict.fromkeys(name for name, _, _ in hung)))}) hung, "
            f"unanswered for up to {duration(max(age for _, _, age in hung))}. The response times leave that out."
        )
        findings.append(Finding("hung_request", "problem", message, "Set a timeout, so that it counts as a failure."))
    ended = float(last.max())
    if died := [(user, time, error) for user, time, error in activity.died if time < ended - 0.01 * (ended - began)]:
        lost[[user for user, _, _ in died]] = True
        message = (
            f"{count_of(len(died), 'user')} died of {listing(list(dict.fromkeys(error for _, _, error in died)))}, the "
            f"first {duration(max(0.0, min(time for _, time, _ in died) - began))} into the run, so the load was "
            "lower than planned."
        )
        findings.append(Finding("dead_user", "problem", message, "Catch errors inside the user's loop, and run again."))
    requests = np.bincount(activity.user[~activity.is_think], minlength=len(first))
    quiet = _stopped_early(first, last, requests, ~lost & np.isfinite(first), silence)
    if quiet.any():
        message = (
            f"{count_of(int(quiet.sum()), 'user')} "
            f"({listing([activity.labels[user] for user in np.flatnonzero(quiet).tolist()])}) "
            f"stopped while the rest went on, the first {duration(float(last[quiet].min()) - began)} into a run of "
            f"{duration(ended - began)}: a dead user, or a request that hung."
        )
        findings.append(
            Finding("dead_user", "problem", message, "Look for errors in the load generator, and set timeouts.")
        )
    return findings, lost | quiet


def _stopped_early(
    first: Floats, last: Floats, requests: NDArray[np.intp], candidates: NDArray[np.bool_], silence: float
) -> NDArray[np.bool_]:
    """Tells deaths from a ramp-down, in which many users leave at a steady pace."""
    nobody = np.zeros(len(first), bool)
    if candidates.sum() < 2:
        return nobody
    ended = last[candidates].max()
    length, absence = ended - first[candidates].min(), ended - last
    finishers = candidates & (absence <= silence)
    # A user who made as many requests as the others was simply done, and one who was replaced left no hole.
    early = candidates & ~finishers & (requests < 0.95 * np.median(requests[finishers]))
    early &= (
        last >= first[candidates].max()
        if (first[candidates] > last[candidates].min() + silence).mean() > 0.25
        else True
    )
    if not early.any():
        return nobody
    if finishers.sum() > candidates.sum() / 2:
        wound_down = early.sum() > 1 and absence[early].max() <= 0.25 * length
        return nobody if wound_down or absence[early].max() <= 0.1 * length else early
    ordered = np.sort(absence[candidates])
    steps = np.diff(ordered)
    widest = int(steps.argmax())
    apart = steps[widest] > max(0.1 * length, silence, 3 * np.delete(steps, widest).max(initial=0.0))
    return early & (absence > ordered[widest]) if apart and widest + 1 >= len(ordered) / 2 else nobody


def _stalls(activity: Activity, gaps: Floats, stalls: NDArray[np.bool_], began: float) -> list[Finding]:
    if not stalls.any():
        return []
    users, worst = np.unique(activity.user[1:][stalls]), int(gaps.argmax())
    message = (
        f"{count_of(len(users), 'user')} ({listing([activity.labels[user] for user in users])}) stalled, neither "
        f"requesting nor thinking, for up to {duration(float(gaps[worst]))}, from "
        f"{duration(float(activity.start[worst + 1] - gaps[worst]) - began)} into the run."
    )
    return [
        Finding(
            "stalled_user", "problem", message, "Look for a lock, a pause or an untimed call in the load generator."
        )
    ]


def _overlaps(activity: Activity, gaps: Floats) -> list[Finding]:
    overlapping = gaps < -activity.resolution
    if -gaps[overlapping].sum() <= 0.001 * activity.duration.sum():
        return []
    message = (
        f"{count_of(int(overlapping.sum()), 'event')} of a user overlapped another of the same user, "
        "but the response time law needs one request at a time."
    )
    step = "Give each thread or task its own user, and time parallel or nested calls as one request."
    return [Finding("overlapping_requests", "problem", message, step)]


def _slow_requests(activity: Activity, length: float) -> list[Finding]:
    responses = activity.duration[~activity.is_think]
    hung = responses > max(0.2 * length, 1.5 * _longest_usual(responses))
    if not hung.any():
        return []
    message = (
        f"{count_of(int(hung.sum()), 'request')} hung for up to {duration(float(responses.max()))}, "
        f"{percent(float(responses.max()) / length)} of the run, and meanwhile that user sent nothing."
    )
    return [Finding("hung_request", "problem", message, "Set a timeout, or run for much longer.")]


def _generator_time(activity: Activity, between: float) -> list[Finding]:
    step = "Use fewer users in each process, or move slow work out of the user's loop."
    if between > TOLERATED_SHARE:
        message = (
            f"{percent(between)} of the users' time was neither request nor think: the load generator's own work, "
            "or an untimed call or sleep."
        )
        return [Finding("generator_overhead", "problem", message, step)]
    late = (activity.duration - activity.planned)[activity.is_think & np.isfinite(activity.planned)]
    if len(late) and late.mean() > 0.002 and late.sum() > 0.1 * activity.duration.sum():
        message = (
            f"Thinks ended {duration(float(late.mean()), 2)} late on average, so the load generator was too busy. "
            "The load was lower than planned, and response times may include its delays."
        )
        return [Finding("generator_overhead", "warning", message, step)]
    return []
