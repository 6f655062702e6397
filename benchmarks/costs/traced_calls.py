"""Prints what a call costs when it is timed without editing, and under cProfile. It needs only the standard library."""

import contextlib
import cProfile
import itertools
import json
import platform
import time

import timingkit as tk

CALLS, ROUNDS = 15_000, 12
HOT_CALLS = 300_000


class Matching:
    @staticmethod
    def nothing():
        pass


class Hot:
    @staticmethod
    def nothing():
        pass


def other(n):
    return sorted(str(n))


def repeated(function):
    began = time.perf_counter()
    for _ in itertools.repeat(None, CALLS):
        function()
    return (time.perf_counter() - began) / CALLS


def unmatched_work():
    return [other(n) for n in range(5)]


@contextlib.contextmanager
def instrumented(target, warmup=0):
    tk.instrument(target)
    for _ in range(warmup):
        target.nothing()
    yield
    tk.uninstrument(target)


def best(cases, rounds):
    times = {name: [] for name in cases}
    for _, (name, (context, function)) in itertools.product(range(rounds), cases.items()):
        with context():
            times[name].append(repeated(function))
    return {name: min(each) for name, each in times.items()}


if __name__ == "__main__":
    # These come first, while every call is still kept.
    first = {
        "bare": (contextlib.nullcontext, Matching.nothing),
        "cProfile": (cProfile.Profile, Matching.nothing),
        "kept": (lambda: instrumented(Matching), Matching.nothing),
    }
    later = {
        "summed": (lambda: instrumented(Hot, HOT_CALLS), Hot.nothing),
        "other bare": (contextlib.nullcontext, unmatched_work),
        "other": (lambda: instrumented(Matching), unmatched_work),
        "other cProfile": (cProfile.Profile, unmatched_work),
    }
    print(json.dumps(best(first, ROUNDS) | best(later, 3 * ROUNDS) | {"python": platform.python_version()}))
