"""Findings about stepped tests and the search for capacity."""

from timingkit.findings.effects import EVERYTHING, Effect
from timingkit.findings.entry import Entry, Prominence
from timingkit.findings.titles import Title

STEPPED = Entry(
    code="stepped_load",
    severity="note",
    message="The test held {count} loads in turn, from {least:,} to {most:#user}. The figures are those of the "
    "highest.",
    next_step='To find how many users meet a limit, run: timingkit capacity FILE --require "p95 < 200ms"',
    prominence=Prominence.SHOWN,
)
STEPPED_AND_POOLED = STEPPED.variant(
    severity="warning",
    message="The test held {count} loads in turn, from {least:,} to {most:#user}, and the figures mix them.",
)
MISSED_AT_ONCE = Entry(
    code="missed_at_once",
    severity="problem",
    message="{rule} is missed even at the lightest load, {load:figure} {unit}.",
    next_step="Make a single request meet it first, or loosen the limit.",
)
NEVER_REACHED = Entry(
    code="limit_not_reached",
    severity="warning",
    message="No limit was reached at {load:figure} {unit}, the highest load, so the capacity may be higher.",
    next_step="Test with more users, if the target may take it.",
    next_step_with_options="Raise {options.max_users}, if the target may take it.",
)
NEVER_REACHED_BY_RATE = NEVER_REACHED.variant(
    next_step="Test at a higher rate, if the target may take it.",
    next_step_with_options="Raise {options.max_rate}, if the target may take it.",
)
OUT_OF_TIME_RISING = NEVER_REACHED.variant(
    message="The search ended while the load was still rising.",
    next_step="Run longer steps.",
    next_step_with_options="Raise {options.max_time}.",
)
OUT_OF_TIME = Entry(
    code="precision_not_reached",
    severity="warning",
    message="The search ended before the capacity was known to ±{tolerance:percent}.",
    next_step="Run longer steps.",
    next_step_with_options="Raise {options.max_time}.",
)
STEPS_TOO_FAR_APART = OUT_OF_TIME.variant(
    message="No step clearly met the limits, or none clearly missed them.",
    next_step="Run longer steps, over a wider range of loads.",
    next_step_with_options="",
)
NO_STEP = Entry(
    code="no_events",
    severity="warning",
    message="No step of the search was finished.",
    next_step="Run longer steps.",
    next_step_with_options="Raise {options.max_time}.",
)
SYSTEM_CHANGED = Entry(
    code="system_changed",
    severity="problem",
    message="The target changed during the test: after {seconds:roughly}, a load of {load:figure} did not do as the "
    "earlier steps had. The figure is from the later steps, and its interval covers both.",
    next_step="Look for a leak, a cache, scaling, or other traffic, and run again.",
)
NOT_DRAINED = Entry(
    code="hung_request",
    severity="problem",
    message="{count:#request} had no answer {age:roughly} after a step ended, so the search stopped there.",
    next_step="Check that the target has recovered. With a timeout of a few seconds, such requests count as failures.",
    next_step_with_options="Check that the target has recovered. With a {options.timeout} of a few seconds, such "
    "requests count as failures.",
    effect=Effect("bar", EVERYTHING),
    title=Title.HUNG,
)
THROUGHPUT_MISSED = Entry(
    code="throughput_missed",
    severity="problem",
    message="At the most load that meets the other limits it serves {rate:figure} a second, which misses {rule}.",
    next_step="Add capacity, or loosen a limit.",
)
THROUGHPUT_UNPROVEN = Entry(
    code="throughput_unproven",
    severity="problem",
    message="At the most load that meets the other limits it serves about {rate:figure} a second, which may miss "
    "{rule}.",
    next_step="Run more steps near that load.",
    next_step_with_options="Tighten {options.precision}.",
)
