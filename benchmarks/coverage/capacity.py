"""The search for capacity, on simulated systems whose true capacity is known, and on a real server."""

import heapq
import json
import math
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from benchmarks import known_server
from benchmarks.harness import in_parallel, marked, seeded, share
from timingkit.analysis.capacity import steps
from timingkit.analysis.capacity.goal import Goal, checked_requirements
from timingkit.analysis.operations.grouping import Grouped
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.runs import Run
from timingkit.analysis.operations.settings import Settings
from timingkit.analysis.traces.trace import Trace
from timingkit.driving.capacity.search import Search
from timingkit.driving.load.guard import Guard
from timingkit.events.facts import Facts

SERVICE = 0.01


class System(NamedTuple):
    """Exponential service and thinks, first come first served. With no `think`, arrivals are Poisson.

    With `crowding`, each job present slows the one server by that share.
    """

    rule: str
    think: float | None
    servers: int = 1
    crowding: float = 0.0

    def speed(self, jobs):
        return np.minimum(jobs, self.servers) / SERVICE / (1 + self.crowding * (jobs - 1))

    def excess(self, load):
        """Of the exact figure over its limit, from the birth-death chain."""
        (rule,), jobs = checked_requirements(self.rule), np.arange(4000 if self.think is None else int(load))
        arriving = np.full(len(jobs), load) if self.think is None else (load - jobs) / self.think
        logs = np.append(0, np.cumsum(np.log(arriving / self.speed(jobs + 1))))
        present = np.exp(logs - logs.max())
        if not rule.statistic.quantile:
            return present @ np.arange(len(present)) / (present[:-1] @ arriving) - rule.limit
        seen, ahead = present[:-1] * arriving / (present[:-1] @ arriving), jobs - self.servers + 1
        own = -SERVICE * np.log1p(-(np.arange(4000) + 0.5) / 4000)
        queued = (ahead > 0) & (seen > 1e-12)
        late = stats.gamma.sf(rule.limit - own, ahead[queued, None], scale=SERVICE / self.servers).mean(axis=1)
        beyond = seen[ahead <= 0].sum() * math.exp(-rule.limit / SERVICE) + seen[queued] @ late
        return beyond - (1 - rule.statistic.quantile)

    def truth(self):
        if self.think is None:
            return optimize.brentq(self.excess, 1, 0.995 * self.servers / SERVICE)
        return next(users for users in range(1, 5000) if self.excess(users + 1) > 0)

    def run(self, load, seconds, rng):
        """The starts and durations of the requests that begin within this time, from empty."""
        if self.crowding:
            return self._crowded(int(load), seconds, rng)
        draws = iter(
            rng.exponential(size=int(4 * seconds * min(load / (self.think or 1) + 200, 1e4) + 4 * load + 200)).tolist()
        )
        free, starts, ends = [0.0] * self.servers, [], []
        due = [next(draws) / load] if self.think is None else sorted(self.think * next(draws) for _ in range(int(load)))
        while due[0] < seconds:
            end = max(due[0], free[0]) + SERVICE * next(draws)
            heapq.heapreplace(free, end)
            starts.append(due[0]), ends.append(end)
            heapq.heapreplace(
                due, due[0] + next(draws) / load if self.think is None else end + self.think * next(draws)
            )
        return np.array(starts), np.array(ends) - starts

    def _crowded(self, users, seconds, rng):
        speeds, queue, clock, starts, ends = [0.0, *self.speed(np.arange(1, users + 1)).tolist()], deque(), 0.0, [], []
        while clock < seconds or queue:
            arriving = (users - len(queue)) / self.think if clock < seconds else 0.0
            clock += rng.exponential() / (rate := arriving + speeds[len(queue)])
            if rng.random() * rate < arriving:
                queue.append(clock)
            else:
                starts.append(queue.popleft()), ends.append(clock)
        return np.array(starts), np.array(ends) - starts


SYSTEMS = {
    "closed, 1 server": System("p95 < 100ms", 0.5),
    "closed, no think to speak of": System("p95 < 300ms", 0.001),
    "closed, 8 servers": System("p95 < 60ms", 0.2, 8),
    "closed, falling past its peak": System("mean < 150ms", 0.5, crowding=0.02),
    "open, 1 server": System("p95 < 100ms", None),
    "open, 8 servers": System("p99 < 80ms", None, 8),
}


def step_of(goal, span, start, duration, failed=None):
    """Make a step of these requests."""
    failed = np.zeros(len(start), bool) if failed is None else failed
    known = {"is_request": True, "has_timestamps": True, "has_outcomes": True}
    trace = Trace(name="a", start=start, duration=duration, failed=failed, **known)
    return steps.measured(Grouped([Run.of(trace)], Facts()), goal.settings, [span])[0]


def held(system, plan, began, search, rng):
    """Give the step, and the time that it takes until its backlog has drained."""
    length = plan.settling + plan.seconds
    start, duration = system.run(plan.load, length, rng)
    end = start + duration
    guard = search.guard()
    span = steps.Span(plan.load, began + plan.settling, began + length, search.goal.is_rate)
    for clock in np.linspace(0, length, 21)[1:]:
        recent = duration[end < clock][-Guard.RECENT :]
        if stop := guard.reason_to_stop(recent, [0] * len(recent), clock - start[(start < clock) & (end >= clock)]):
            span = span._replace(began=began, ended=began + clock, stop=stop)
            break
    was_sent = began + start < span.ended
    step = step_of(search.goal, span, began + start[was_sent], duration[was_sent])
    return step, end[was_sent].max(initial=span.ended - began)


def searched(system, rng, max_time=900, precision=0.1, ceiling=10_000, briefest=0.0, at_step=None):
    """Run a whole search on a virtual clock. `at_step` gives the system for each step, if that changes."""
    goal = Goal(
        checked_requirements(system.rule), Settings.checked(n_resamples=99), system.think is None, ceiling, precision
    )
    search = Search(goal, system.think, briefest)
    clock = 0.0
    while plan := search.next(max_time - clock):
        step, seconds = held(at_step(len(search.steps), clock) if at_step else system, plan, clock, search, rng)
        search.add(step, plan)
        clock += seconds
    return search.conclude(Origin("", {}, ())), clock


def bisected(system, seconds, width, rng):
    """Doubles from the same first load, and then halves the bracket. A tenth of each step is left out."""
    (rule,), low, high, clock = checked_requirements(system.rule), 0, math.inf, 0.0
    load = 1 / rule.limit if system.think is None else 1
    while high > (1 + width) * low and (system.think is None or high - low > 1) and high > 0.5:
        start, duration = system.run(load, seconds, rng)
        clock, duration = clock + (start + duration).max(initial=seconds), duration[start > seconds / 10]
        figure = (
            0
            if not len(duration)
            else duration.mean()
            if not rule.statistic.quantile
            else np.quantile(duration, rule.statistic.quantile)
        )
        low, high = (load, high) if figure < rule.limit else (low, load)
        load = 2 * load if math.isinf(high) else (low + high) / 2 if system.think is None else (low + high) // 2
    return (low + high - (system.think is not None)) / 2, clock


def bisection_time(system, truth, error, rng, runs=50):
    """The least mean time, over lengths of step and widths of bracket, for 92% of answers within `error`."""
    best = math.inf
    for width in (1.4 * error, 0.7 * error):
        for seconds in 0.5 * 1.35 ** np.arange(22):
            answers, times = np.array([bisected(system, seconds, width, rng) for _ in range(runs)]).T
            if times.mean() > best or np.mean(np.abs(answers / truth - 1) <= error + 1e-9) >= 0.92:
                best = min(best, times.mean())
                break
            if times.mean() > 1500:
                break
    return best


def row(name, runs=200, beside_bisection=True):
    system, rng = SYSTEMS[name], seeded("capacity", name)
    truth, (found, times) = system.truth(), zip(*(searched(system, rng) for _ in range(runs)), strict=True)
    error = float(np.quantile([abs(each.load.value / truth - 1) for each in found], 0.92))
    figures = {
        "system": f"{name}: `{system.rule}`",
        "truth": f"{truth:.0f}",
        "covered": share([each.load.low <= truth <= each.load.high for each in found], lambda value: value < 0.92),
        "called changed": share([not each.load.reliable for each in found]),
        "92% within": f"{error:.1%}",
        "time": f"{np.mean(times):.0f} s",
    }
    for title, wanted in {"as accurate": error, "within 10%": 0.1}.items() if beside_bisection else ():
        ratio = np.mean(times) / bisection_time(system, truth, wanted, rng)
        figures[f"time over bisection's, {title}"] = marked(f"{ratio:.2f}", ratio > 0.5)
    return figures


def study():
    return {"capacity": in_parallel(row, [(name,) for name in SYSTEMS], "Capacity")}


def on_a_real_server(name):
    system = SYSTEMS[name]
    load = ["--vary", "rate"] if system.think is None else ["--think", f"exponential:{system.think}s"]
    with known_server.running(SERVICE) as url:
        command = [sys.executable, "-m", "timingkit", "capacity", url, "--require", system.rule, "--format", "json"]
        began = time.monotonic()
        result = json.loads(subprocess.run([*command, *load], capture_output=True, check=False).stdout)
    found = result["users"] or result["rate"]
    return {
        "system": f"{name}: `{system.rule}`",
        "truth": f"{system.truth():.0f}",
        "found": f"{found['value']:.0f} ({found['low']:.0f}-{found['high'] or math.inf:.0f})",
        "time": f"{time.monotonic() - began:.0f} s",
    }


def real():
    with ThreadPoolExecutor(3) as pool:  # they mostly wait
        return {
            "capacity-real": list(
                pool.map(on_a_real_server, [name for name, each in SYSTEMS.items() if each[2:] == (1, 0)])
            )
        }
