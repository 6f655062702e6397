"""Findings about the events themselves: how many there are, how they change, and how many failed."""

from timingkit.findings.effects import DURATIONS, EVERYTHING, SPEEDS, Effect
from timingkit.findings.entry import Entry, Prominence
from timingkit.findings.titles import Title

NO_EVENTS = Entry(
    code="no_events",
    severity="warning",
    message="No events were recorded.",
    next_step="Check that the timed code ran, with this collector, and that TIMINGKIT_DISABLE is not set.",
)
NOTHING_TIMED = NO_EVENTS.variant(
    next_step_with_options="Choose what to time: add {options.time} 'shop.*' before the program, where shop is your "
    "package or script. Or put @tk.timed on some functions.",
)
NO_MATCH = NO_EVENTS.variant(
    message="No event has {wanted:list}.",
    next_step="The events have {seen:long list}.",
)
CHOSEN_WINDOW = Entry(
    code="chosen_window",
    severity="note",
    message="This covers the events that ended from {since:moment} to {until:moment}.",
    next_step="To see all, leave out the window.",
    next_step_with_options="To see all, leave out {options.last}, {options.since} and {options.until}.",
)
EMPTY_WINDOW = NO_EVENTS.variant(
    message="No event ended within the window.",
    next_step="They ended from {since:moment} to {until:moment}.",
)
STALE_WINDOW = Entry(
    code="stale_window",
    severity="warning",
    message="The program is running, but nothing has ended for {idle:roughly}, so the window ends that long ago.",
    next_step="Check that it is getting work, and is not stuck.",
    effect=Effect("doubt", EVERYTHING),
)
NO_STEADY_EVENTS = Entry(
    code="no_steady_events",
    severity="warning",
    message="No events are left to estimate from: all fall in the warm-up, or are no longer held.",
    next_step="Run longer.",
    next_step_with_options="Run longer, or pass a shorter {options.warmup}.",
)
THIN_DATA = Entry(
    code="thin_data",
    severity="warning",
    message="{why}",
    next_step="{advice}",
    prominence=Prominence.ON_REQUEST,
    advises_measuring=True,
)
WIDE_INTERVAL = Entry(
    code="wide_interval",
    severity="note",
    message="The mean's interval is wider than ±{tolerance:percent}.",
    next_step="{advice}",
    advises_measuring=True,
)
WANDER = WIDE_INTERVAL.variant(
    code="wander",
    message="The machine's wander keeps the mean's interval wider than ±{tolerance:percent}.",
)
WANDER_ELSEWHERE = WANDER.variant(
    message="The machine's wander, not the count of events, sets the width of {statistics:list}.",
    next_step="To narrow that, repeat the whole run several times, and give all the runs.",
)
THIN_TAIL = WIDE_INTERVAL.variant(code="thin_tail", message="Too few events have been seen for {statistics:list}.")
THIN_RATE = WIDE_INTERVAL.variant(code="thin_rate", message="{why}")
PART_OF_THE_WINDOW = THIN_RATE.variant(next_step="Check whether it should have been silent.", advises_measuring=False)
WARMUP = Entry(
    code="warmup",
    severity="note",
    message="The warm-up, the first {seconds:roughly} ({count:#event}){of_runs}, is left out of the estimates.",
    next_step="It is still in the count.",
    next_step_with_options="To keep it, pass {options.warmup:0}.",
)
WARMUP_BY_COUNT = WARMUP.variant(
    message="The warm-up, the first {count:#event}{of_runs}, is left out of the estimates."
)
LONG_WARMUP = WARMUP.variant(severity="warning")
LONG_WARMUP_BY_COUNT = WARMUP_BY_COUNT.variant(severity="warning")
RAMP = Entry(
    code="ramp",
    severity="note",
    message="Only the stretch with all users active is estimated from, which leaves out {ramps:list}.",
    next_step="They are still in the counts.",
    next_step_with_options="To include everything, pass {options.warmup:0}.",
)
LONG_RAMP = RAMP.variant(prominence=Prominence.SHOWN)
TREND = Entry(
    code="drift",
    severity="warning",
    message="The mean drifted from about {before:duration} to {after:duration} during the run, so no single figure "
    "describes it.",
    next_step="Look for a leak, a backlog or a change in load.",
    next_step_with_options="Look for a leak, a backlog or a change in load. If it was only settling, pass its length "
    "as {options.warmup}.",
)
SHIFT = TREND.variant(
    message="The mean shifted from about {before:roughly} to {after:roughly} {when}, so no single figure describes "
    "the run.",
)
ORDINARY_SHIFT = Entry(
    code="drift",
    severity="note",
    message="The mean shifted from about {before:roughly} to {after:roughly} {when}. The intervals allow for that.",
    next_step="If the load or the code changed then, report on each part by itself.",
)
ALL_FAILED = Entry(
    code="failures",
    severity="problem",
    message="Every event{when} failed ({count:,}), so any durations are those of failures.{causes}",
    next_step="Fix the errors, and measure again.",
    effect=Effect("bar", SPEEDS),
    title=Title.MOSTLY_FAILED,
)
MOST_FAILED = ALL_FAILED.variant(
    message="{failed:,} of {count:,}{when} failed ({share:percent}), so these are mostly the durations of "
    "failures.{causes}",
)
# These two are for an operation that fails in a run that mostly works.
ALL_OF_ONE_FAILED = ALL_FAILED.variant(leads_the_headline=False)
MOST_OF_ONE_FAILED = MOST_FAILED.variant(leads_the_headline=False)
MANY_FAILED = Entry(
    code="failures",
    severity="warning",
    message="{failed:,} of {count:,}{when} failed ({share:percent}){inside}.{causes}",
    next_step="Check whether these errors are expected.",
)
FEW_FAILED = MANY_FAILED.variant(severity="note")
WARMUP_FAILURES = Entry(
    code="warmup_failures",
    severity="warning",
    message="{failed:,} of the {count:#event} in the warm-up failed. They are in the count, but not in the error rate.",
    next_step="Check whether these errors are expected.",
    next_step_with_options="Check whether these errors are expected, or pass {options.warmup:0}.",
)
FAILURES_SKEW = Entry(
    code="failures_skew",
    severity="warning",
    message="The failures change the picture. The successes alone have a mean of {mean:duration}, a p50 of "
    "{p50:duration} and a p95 of {p95:duration}.",
    next_step="Go by these for the time that an answer takes.",
)
EXCEPTIONS = Entry(
    code="exceptions",
    severity="warning",
    message="Calls raised {errors:list}.",
    next_step="Call it once by itself to see why.",
)
ALL_EQUAL = Entry(
    code="all_equal",
    severity="note",
    message="All the durations are equal, which suggests a coarse clock or rounding.",
    next_step="If so, give the step as tk.Clock(read, tick=) or in an event table's tick column, for wider intervals.",
)
OVERLOADED = Entry(
    code="overloaded",
    severity="problem",
    message="Overloaded: {offered:figure} a second were offered and only {served:figure} a second served, so a "
    "backlog built up and durations climbed from {early:roughly} to {late:roughly}. They would go on climbing "
    "in a longer run.",
    next_step="Lower the rate to well under {served:figure} a second, or add capacity.",
    effect=Effect("fail", DURATIONS),
    title=Title.OVERLOADED,
)
UNSTABLE_STATION = OVERLOADED.variant(
    message="Overloaded: {offered:figure} a second were offered and only {served:figure} a second can be served, so "
    "the queue can grow without end and has no steady mean.",
)
BUSY_STATION = Entry(
    code="busy_station",
    severity="note",
    message="The server is busy {load:percent3} of the time.",
    next_step="Expect waiting to grow steeply with any more traffic.",
    prominence=Prominence.SHOWN,
)
