"""Why an estimate is as it is, and how much more to measure. Code tests for a reason, and never reads its words."""

from __future__ import annotations

from typing import Any, NamedTuple

from timingkit.model.wording import Note, filled


class Reason(NamedTuple):
    template: str

    def __call__(self, **fields: Any) -> Note:
        return filled(self.template, fields)


# Too little data
NO_VALUES = Reason("There are no values.")
RAN_ONCE = Reason("It ran once, so this is how long that took, and says little of the next time.")
ONE_VALUE = Reason("There is only 1 value.")
FEW_VALUES = Reason("There are only {n:,} values.")
ALIKE = Reason("Neighbouring values are alike, so {n:,} of them count as about {effective:about}.")
EXTREMES = Reason("A few extreme values dominate the mean, and too few of them have been seen.")
THIN_TAIL = Reason("Too few independent values (about {beyond:,.0f}) lie beyond the {q:level} point.")
FEW_RUNS = Reason("There are only {runs} runs, too few to show how runs differ.")
DRIFT = Reason("The durations changed during the run, so no single figure describes it.")
WANDER = Reason("The machine's wander, not the count of values, sets the width, so a longer run will not help.")
PERHAPS_WANDER = Reason(
    "The level wanders, and if that is the machine's doing, a longer run will not help. Measure about {more:about} "
    "more to see, or repeat the run."
)
SLOW_STRETCHES = Reason("Slow jobs come in stretches, and at this traffic those set the queue's length.")
OVERLOAD = Reason("Work arrived faster than it was served, so the durations grow with the length of the run.")
STOPPED_ANSWERING = Reason("Answers stopped before the requests did, so no single rate describes the run.")
PART_OF_THE_WINDOW = Reason("Its events span only {share:percent} of the window, and this is the rate over all of it.")
LOWER_BOUND = Reason("Some requests never finished, so this is only a lower bound.")

# Clocks
ALL_EQUAL = Reason("All the values are equal, which suggests a coarse clock or rounding. If so, give its tick.")
ALL_ZERO = Reason("Every reading was zero: the work is far shorter than the {tick:duration} tick.")
IN_STEP = Reason("The work starts in step with the clock's tick.")
WALD_TOO_NARROW = Reason('Too few readings differ from the rest for this method. Use method="auto".')

# Rates
NO_TIMESTAMPS = Reason("The source has no timestamps.")
NO_OUTCOMES = Reason("The file does not mark failures.")
ONE_INSTANT = Reason("A rate needs events at two or more different times.")
BURSTY_EVENTS = Reason(
    "Events came in bursts or with long pauses, and too few of those have been seen to fix their rate."
)
FEW_TIMESTAMPS = Reason("The timestamps are rounded, and the run spans too few of their steps.")
BURSTY_FAILURES = Reason("Failures come in bursts, and too few bursts have been seen.")
NO_FAILURE_SEEN = Reason("With no failure seen, the limit assumes that failures would come singly and not in bursts.")

# Queues
UNSTABLE_QUEUE = Reason(
    "Utilisation is {load:percent3}, near or above 100%, so the queue can grow without end and has no steady mean. "
    "Lower the traffic or speed up the service."
)
FEW_JOBS = Reason("At {load:percent} utilisation, {n:,} jobs are too few to show how the queue varies.")
METHOD_IGNORES_QUEUEING = Reason(
    'This method treats response times as independent, which they are not. Use method="auto".'
)
METHOD_UNDERCOVERS = Reason('This method misses the mean more often than it says. Use method="auto", uncalibrated.')
MISFIT_FEW_JOBS = Reason("it has too few jobs")
MISFIT_MANY_JOBS = Reason("it has too many jobs to replay")
MISFIT_ORDER = Reason("its jobs were not served one at a time in order of arrival")
MISFIT_ARRIVALS = Reason("its arrivals are not independent of each other")
MISFIT_SERVICES = Reason("its service times are not independent of each other")
MISFIT_COUPLED = Reason("its arrivals and service times depend on each other")

# The response time law, and its rules of thumb
LAW_FAILS = Reason("The response time law does not hold for this run.")
NO_THINK = Reason("With no think time, the two metrics are equally precise.")
CANNOT_TELL = Reason("This run cannot tell which of the two metrics is sharper.")
THINKS_VARY = Reason("Think times vary more than responses do, and that noise reaches only throughput.")
CONSTANT_THINK = Reason("A constant think time always favours throughput.")
RESPONSES_VARY = Reason("Responses vary more than think times do, which favours throughput.")
SLOW_SPELLS = Reason("Slow responses come in spells, as in a queue at middling load, which favours throughput.")

# Ratios
NO_RATIO = Reason("One side is zero or has no value, so there is no ratio.")
NO_RATIO_OF_RUNS = Reason("A run's value is zero or missing, so there is no ratio.")
LONE_RUN = Reason("One side has a single run, which is assumed to be as noisy as the other side's runs.")
FEW_PAIRS = Reason("There was time for only {pairs:#pair}.")
NO_ERRORS_IN_A_BENCHMARK = Reason("A benchmark ends at the first exception, so it has no error rate.")

# Parts of findings
AFTER_WARMUP = Reason(" after the warm-up")
CAUSES = Reason(" What failed: {causes}.")
CAUSE = Reason("{count:,} with {cause}")
OTHER_CAUSES = Reason("{count:,} otherwise")
ALL_INSIDE = Reason(", and the durations include them")
NONE_INSIDE = Reason(", and the durations leave them out")
SOME_INSIDE = Reason(", {count:,} of them in the stretch that the durations cover")

FEW_STEPS = Reason("Too few steps were clear of the limit to bound the load on both sides.")

# Gates
NOTHING_RECORDED = Reason("no events were recorded.")
NOTHING_SHARED = Reason("the two sides have no operation in common.")
NO_SUCCESSES = Reason("No event succeeded.")
FAR_INSIDE = Reason("The data is thin, but far inside the limit.")
MISSED_IN_THIS_RUN = Reason("This run missed the limit beyond doubt, whatever a longer one would show.")
LONG_CUT = Reason(
    "That leaves out {share:percent} of the events as warm-up, and with them the limit is missed. "
    "[[Set it yourself: pass <warmup=0>, or its length.|Warm the code up before it is timed.]]"
)
WITH_THE_WARMUP = Reason("That leaves out {share:percent} of the events as warm-up. With them it is {value:roughly}.")
A_PART_IS_UNSURE = Reason("The figures of {name} have no upper limit, or leave out a long warm-up.")
INCLUDES_LIMIT = Reason("The interval includes the limit.")

# How much more
MORE_FOR_PRECISION = Reason("Measure about {more:about} more for ±{tolerance:percent}.")
MORE_FOR_TRUST = Reason("Measure about {more:about} more for a reliable interval.")
MAKE_RUNS = Reason("Make about {runs:about} runs in all")
MEASURE_EVENTS = Reason("Measure about {events:about} events in all")
RUN_FOR = Reason("Run for about {seconds:roughly} ({events:about} events)")
EXPLAIN_DRIFT = Reason("Find out why the durations changed during the run, or compare several runs on each side.")
ON_THE_MARGIN = Reason(
    "The change lies almost on the margin, so more data will hardly settle it. Choose another [[<margin>|margin]]."
)
EXPLAIN_OWN_DRIFT = Reason("Find what changed[[, or pass a longer <warmup>|]].")
SET_TIMEOUT = Reason("[[Lower <timeout>|Set a timeout in the client]], so that every request ends.")
USE_FINER_CLOCK = Reason("The limit is within one step of the clock, so use a finer clock.")
NEVER_ZERO = Reason("No run can show that it is exactly zero. Set a small limit instead.")
MEASURE_TO_DECIDE = Reason("Measure about {events:about} events in all.")
TO_DECIDE = Reason("{advice} to decide.")
REPEAT_RUNS = Reason("The machine's wander sets the width, so a longer run will not help. Repeat the run several times")
REPEAT_SIDES = Reason(
    "The machine's wander is as large as that, so longer runs will not settle it. Give several runs on each side, "
    "or have two functions take turns with tk.bench."
)
MAX_TIME_TO_SETTLE = Reason("About {seconds:roughly} for [[<max_time>|the time limit]] may settle it.")
NEVER_THE_SAME = Reason(
    "No change was found. To call two sides the same takes a [[<margin>|margin]] above {least:percent}."
)
RUNS_TO_SETTLE = Reason("About {runs:about} runs on each side should settle it.")
EVENTS_TO_SETTLE = Reason("About {events:about} events on each side should settle it.")
TIME_TO_SETTLE = Reason("About {events:about} events on each side (about {seconds:roughly}) should settle it.")


def too_few(n: int, effective: float | None = None) -> Note:
    if effective is not None and effective < n / 2:
        return ALIKE(n=n, effective=effective)
    return FEW_VALUES(n=n) if n > 1 else ONE_VALUE() if n else NO_VALUES()
