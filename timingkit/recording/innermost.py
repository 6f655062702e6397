"""The Python path's innermost open call, in each thread, task and greenlet. `native/context.h` is the same in C."""

from __future__ import annotations

import functools
import gc
import itertools
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from timingkit.model.record import LARGEST_CALL_NUMBER

variable: ContextVar[Call | None] = ContextVar("timingkit_call", default=None)
_odd_numbers = itertools.count(1, 2)  # The C path gives out the even ones.


class Call:
    """One timed call. Its fields are named as in `native/context.h`. Defaults save setting most of them."""

    probe: Any = None
    """This is None once the call has ended."""
    outer: Call | None = None
    """The innermost open call when this one began."""
    parent: Call | None = None
    """The innermost open call of the same family."""
    namer: Callable[[], Any] | None = None
    began: float
    fine: float | None = None
    """The fine clock's reading at the start, if the call is on another clock and that was read too."""
    number = 0
    """It gets one when another call first nests in it."""
    caller = 0
    """This is the parent's number."""
    running = 0
    """How many nested calls are open."""
    since: float
    """When `running` last rose from 0."""
    covered: float = 0
    """The time in which any nested call was running."""
    thread: int


class _Collection(set[str]):
    """It is true while garbage is collected. Python 3.11 crashes if a finaliser then sets a variable within another's.

    The collector's callback sets the attribute that is named for its phase. No Python function takes part, since one
    could swallow a signal handler's exception.
    """

    start = property(fset=set.update)
    stop = property(fset=set.difference_update)


collection = _Collection()


@functools.cache
def watch_collections() -> None:
    if sys.version_info < (3, 12) and sys.implementation.name == "cpython":
        gc.callbacks.append(functools.partial(setattr, collection))


def next_number() -> int:
    return next(_odd_numbers) & LARGEST_CALL_NUMBER


def numbers_of(call: Call | None) -> tuple[int, int]:
    """Give what `Probe.emit` needs, to link a call's event to its caller's and its callees'."""
    return (call.number, call.caller) if call else (0, 0)


def first_open(call: Call | None) -> Call | None:
    while call and not call.probe:
        call = call.outer
    return call


def innermost_probe() -> Any:
    call = first_open(variable.get())
    return call.probe if call else None


def drop_inner_calls(call: Call) -> None:
    """Keep later calls from nesting in a block that `call` left open, as a generator's step can."""
    each = first_open(variable.get())
    while each and each is not call:
        each = each.outer
    if each and not collection:
        variable.set(call)
