"""Why an estimate or a verdict is as it is, and how much more to measure. Code tests a reason, and never its words."""

from __future__ import annotations

from timingkit.model.note import Note, Reason

# Too little data
NO_VALUES = Reason("no_values", "There are no values.")
RAN_ONCE = Reason("ran_once", "It ran once, so this is how long that took, and says little of the next time.")
ONE_VALUE = Reason("one_value", "There is only 1 value.")
FEW_VALUES = Reason("few_values", "There are only {n:,} values.")
ALIKE = Reason("alike", "Neighbouring values are alike, so {n:,} of them count as about {effective:about}.")
EXTREMES = Reason("extremes", "A few extreme values dominate the mean, and too few of them have been seen.")
THIN_TAIL = Reason("thin_tail", "Too few values lie beyond the {q:level} point.")
FEW_RUNS = Reason("few_runs", "There are only {runs} runs, too few to show how runs differ.")
DRIFT = Reason("drift", "The durations changed during the run, so no single figure describes it.")
WANDER = Reason(
    "wander", "The machine's wander sets the width, so a longer run will not help much. Repeat the whole run instead."
)
SLOW_STRETCHES = Reason(
    "slow_stretches", "Slow jobs come in stretches, and at this traffic those set the queue's length."
)
OVERLOAD = Reason(
    "overload", "Work arrived faster than it was served, so the durations grow with the length of the run."
)
STOPPED_ANSWERING = Reason(
    "stopped_answering", "Answers stopped before the requests did, so no single rate describes the run."
)
PART_OF_THE_WINDOW = Reason(
    "part_of_the_window", "Its events span only {share:percent} of the window, and this is the rate over all of it."
)
LOWER_BOUND = Reason("lower_bound", "Some requests never finished, so this is only a lower bound.")

DOUBTED = Reason("doubted", "{message}")

# Clocks
ALL_EQUAL = Reason(
    "all_equal", "All the values are equal, which suggests a coarse clock or rounding. If so, give its tick."
)
ALL_ZERO = Reason("all_zero", "Every reading was zero: the work is far shorter than the {tick:duration} tick.")
WALD_TOO_NARROW = Reason("wald_too_narrow", 'Too few readings differ from the rest for this method. Use method="auto".')

# Rates
NO_TIMESTAMPS = Reason("no_timestamps", "The source has no timestamps.")
NO_OUTCOMES = Reason("no_outcomes", "The file does not mark failures.")
ONE_INSTANT = Reason("one_instant", "A rate needs events at two or more different times.")
BURSTY_EVENTS = Reason(
    "bursty_events", "Events came in bursts or with long pauses, and too few of those have been seen to fix their rate."
)
FEW_TIMESTAMPS = Reason("few_timestamps", "The timestamps are rounded, and the run spans too few of their steps.")
BURSTY_FAILURES = Reason("bursty_failures", "Failures come in bursts, and too few bursts have been seen.")
NO_FAILURE_SEEN = Reason(
    "no_failure_seen", "With no failure seen, the limit assumes that failures would come singly and not in bursts."
)

# Queues
UNSTABLE_QUEUE = Reason(
    "unstable_queue",
    "Utilisation is {load:percent3}, near or above 100%, so the queue can grow without end and has no steady mean. "
    "Lower the traffic or speed up the service.",
)
FEW_JOBS = Reason("few_jobs", "At {load:percent} utilisation, {n:,} jobs are too few to show how the queue varies.")
METHOD_IGNORES_QUEUEING = Reason(
    "method_ignores_queueing",
    'This method treats response times as independent, which they are not. Use method="auto".',
)
METHOD_UNDERCOVERS = Reason(
    "method_undercovers", 'This method misses the mean more often than it says. Use method="auto", uncalibrated.'
)
MISFIT_FEW_JOBS = Reason("misfit_few_jobs", "it has too few jobs")
MISFIT_MANY_JOBS = Reason("misfit_many_jobs", "it has too many jobs to replay")
MISFIT_ORDER = Reason("misfit_order", "its jobs were not served one at a time in order of arrival")
MISFIT_ARRIVALS = Reason("misfit_arrivals", "its arrivals are not independent of each other")
MISFIT_SERVICES = Reason("misfit_services", "its service times are not independent of each other")
MISFIT_COUPLED = Reason("misfit_coupled", "its arrivals and service times depend on each other")

# The response time law, and its rules of thumb
LAW_FAILS = Reason("law_fails", "The response time law does not hold for this run.")
NO_THINK = Reason("no_think", "With no think time, the two metrics are equally precise.")
CANNOT_TELL = Reason("cannot_tell", "This run cannot tell which of the two metrics is sharper.")
THINKS_VARY = Reason("thinks_vary", "Think times vary more than responses do, and that noise reaches only throughput.")
CONSTANT_THINK = Reason("constant_think", "A constant think time always favours throughput.")
RESPONSES_VARY = Reason("responses_vary", "Responses vary more than think times do, which favours throughput.")
SLOW_SPELLS = Reason(
    "slow_spells", "Slow responses come in spells, as in a queue at middling load, which favours throughput."
)

# Ratios
ON_A_SIDE = Reason("on_a_side", "{side}: {why}")
NO_RATIO = Reason("no_ratio", "One side is zero or has no value, so there is no ratio.")
NO_RATIO_OF_RUNS = Reason("no_ratio_of_runs", "A run's value is zero or missing, so there is no ratio.")
LONE_RUN = Reason("lone_run", "One side has a single run, which is assumed to be as noisy as the other side's runs.")
FEW_PAIRS = Reason("few_pairs", "There was time for only {pairs:#pair}.")
NO_ERRORS_IN_A_BENCHMARK = Reason(
    "no_errors_in_a_benchmark", "A benchmark ends at the first exception, so it has no error rate."
)

# Parts of findings
AFTER_WARMUP = Reason("after_warmup", " after the warm-up")
AFTER_SECONDS = Reason("after_seconds", "after {seconds:roughly}")
AT_VALUE = Reason("at_value", "at value {position:,}")
CAUSES = Reason("causes", " What failed: {causes:commas}.")
CAUSE = Reason("cause", "{count:,} with {cause}")
OTHER_CAUSES = Reason("other_causes", "{count:,} otherwise")
ALL_INSIDE = Reason("all_inside", ", and the durations include them")
NONE_INSIDE = Reason("none_inside", ", and the durations leave them out")
SOME_INSIDE = Reason("some_inside", ", {count:,} of them in the stretch that the durations cover")

# Capacity
FEW_STEPS = Reason("few_steps", "Too few steps were clear of the limit to bound the load on both sides.")

# Gates
NOTHING_RECORDED = Reason("nothing_recorded", "no events were recorded.")
NOTHING_SHARED = Reason("nothing_shared", "the two sides have no operation in common.")
NO_SUCCESSES = Reason("no_successes", "No event succeeded.")
MISSED_IN_THIS_RUN = Reason(
    "missed_in_this_run", "This run missed the limit beyond doubt, whatever a longer one would show."
)
LONG_CUT = Reason(
    "long_cut",
    "That leaves out {share:percent} of the events as warm-up, and with them the limit is missed. Warm the code up "
    "before it is timed.",
    "That leaves out {share:percent} of the events as warm-up, and with them the limit is missed. Set it yourself: "
    "pass {options.warmup:0}, or its length.",
)
WITH_THE_WARMUP = Reason(
    "with_the_warmup", "That leaves out {share:percent} of the events as warm-up. With them it is {value:roughly}."
)
INCLUDES_LIMIT = Reason("includes_limit", "The interval includes the limit.")

# How much more
MORE_FOR_PRECISION = Reason("more_for_precision", "Measure about {more:about} more for ±{tolerance:percent}.")
MORE_FOR_TRUST = Reason("more_for_trust", "Measure about {more:about} more for a reliable interval.")
MAKE_RUNS = Reason("make_runs", "make about {runs:about} runs in all")
MEASURE_EVENTS = Reason(
    "measure_events",
    "measure about {events:about} {noun} in all",
    "measure about {events:about} {noun} in all, with a larger {options.max_time}",
)
RUN_FOR = Reason("run_for", "run for about {seconds:roughly} ({events:about} {noun})")
REPEAT_RUNS = Reason("repeat_runs", "repeat the whole run several times, and give all the runs")
MEASURE_FAR_MORE = Reason(
    "measure_far_more", "measure far more than this", "measure far more than this, with a larger {options.max_time}"
)
EXPLAIN_DRIFT = Reason(
    "explain_drift", "Find out why the durations changed during the run, or compare several runs on each side."
)
ON_THE_MARGIN = Reason(
    "on_the_margin",
    "The change lies almost on the margin, so more data will hardly settle it. Choose another margin.",
    "The change lies almost on the margin, so more data will hardly settle it. Choose another {options.margin}.",
)
EXPLAIN_OWN_DRIFT = Reason(
    "explain_own_drift", "Find what changed.", "Find what changed, or pass a longer {options.warmup}."
)
SET_TIMEOUT = Reason(
    "set_timeout",
    "Set a timeout in the client, so that every request ends.",
    "Lower {options.timeout}, so that every request ends.",
)
USE_FINER_CLOCK = Reason("use_finer_clock", "The limit is within one step of the clock, so use a finer clock.")
NEVER_ZERO = Reason("never_zero", "No run can show that it is exactly zero. Set a small limit instead.")
TO_DECIDE = Reason("to_decide", "To decide, {advice}.")
TO_TRUST = Reason("to_trust", "To trust {figure}, {advice}.")
TO_NARROW = Reason("to_narrow", "To know {figure} to ±{tolerance:percent}, {advice}.")
REPEAT_SIDES = Reason(
    "repeat_sides",
    "To settle it, give five or so runs on each side, or have two functions take turns with tk.bench.",
)
MAX_TIME_TO_SETTLE = Reason(
    "max_time_to_settle",
    "About {seconds:roughly} for the time limit may settle it.",
    "About {seconds:roughly} for {options.max_time} may settle it.",
)
BUDGET_TO_SETTLE = Reason(
    "budget_to_settle",
    "A budget of about {seconds:roughly} may decide half of the rest.",
    "About {seconds:roughly} for {options.budget} may decide half of the rest.",
)
NEVER_THE_SAME = Reason(
    "never_the_same",
    "No change was found. To call two sides the same takes a margin above {least:percent}.",
    "No change was found. To call two sides the same takes a {options.margin} above {least:percent}.",
)
NOTHING_TO_DIVIDE = Reason("nothing_to_divide", "Check that the work was timed, and with a fine enough clock.")
TOO_NOISY = Reason(
    "too_noisy", "The runs differ too much for more of them to settle it. Try tk.bench, or a wider margin."
)
RUNS_TO_SETTLE = Reason("runs_to_settle", "About {runs:about} runs on each side should settle it.")
EVENTS_TO_SETTLE = Reason("events_to_settle", "About {events:about} events on each side should settle it.")
TIME_TO_SETTLE = Reason(
    "time_to_settle", "About {events:about} events on each side (about {seconds:roughly}) should settle it."
)


def too_few(n: int, effective: float | None = None) -> Note:
    if effective is not None and effective < n / 2:
        return ALIKE(n=n, effective=effective)
    if n > 1:
        return FEW_VALUES(n=n)
    return ONE_VALUE() if n else NO_VALUES()


# These say which part of a history was judged.
OVER_THE_RANGE = Reason("over_the_range", "That is over {range}.")
AT_A_COMMIT = Reason("at_a_commit", "That happened at {place}.")
SINCE_A_SLOWDOWN = Reason("since_a_slowdown", "That is from just before the slowdown at {place} to the last commit.")
NO_CODE_CHANGED = Reason("no_code_changed", "No commit in the range touches the code.")
NOTHING_COMPARED = Reason("nothing_compared", "No benchmark was measured at two commits.")
TO_DECIDE_A_HISTORY = Reason(
    "to_decide_a_history",
    "To decide, measure longer, or widen the margin.",
    "To decide, give it more time with {options.budget}, or widen {options.margin}.",
)
