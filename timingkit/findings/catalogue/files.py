"""Findings about other tools' files."""

from timingkit.findings.effects import DURATIONS, ERRORS, EVERYTHING, PERCENTILES, RATES, SPEEDS, Effect
from timingkit.findings.entry import Entry, Prominence
from timingkit.findings.titles import Title

CUT_LINE = Entry(
    code="cut_off",
    severity="warning",
    message="{file}: its last line ({line}) is cut off or damaged, so 1 row is not counted.",
    next_step="Check that the test ran to its end.",
)
CUT_XML = CUT_LINE.variant(message="{file}: the XML is cut off. The samples before that point are included.")
CUT_GZIP = Entry(
    code="cut_off",
    severity="warning",
    message="{file}: the gzip data ends early, so later rows are missing.",
    next_step="Copy the file again.",
)
MISSING_DURATIONS = Entry(
    code="missing_durations",
    severity="warning",
    message="{file}: {count:#row} without a duration, from {place}, cannot be counted.",
    next_step="If they were timeouts, the real tail is slower.",
)
CUT_RECORD = CUT_LINE.variant(message="{file}: its last record is cut off. Those before it are included.")
ODD_ROWS = Entry(
    code="odd_rows",
    severity="warning",
    message="{file}: {count:#row} could not be read, and cannot be counted. The first is at {place}: {problem}",
    next_step="Check whether they were failures, or correct them.",
)
CLOCK_SKEW = Entry(
    code="clock_skew",
    severity="note",
    message="{file}: {count:#span} began before the span of another service that called them, so the services' clocks "
    "differ. Each was moved to the middle of its caller.",
    next_step="Durations are not affected. To trust the order of calls, synchronise the clocks.",
)
MANY_ODD_ROWS = ODD_ROWS.variant(
    severity="problem",
    effect=Effect("doubt", EVERYTHING),
    title=Title.UNREAD_ROWS,
)
ODD_TIMESTAMPS = ODD_ROWS.variant(
    message="{file}: {count:#row} had no sound timestamp, and took that of the row before. The first is at {place}: "
    "{problem}",
    next_step="Until then, such rows are counted like any other.",
)
OTHER_LINES = Entry(
    code="other_lines",
    severity="note",
    message="{file}: {count:#line} of titles, comments or messages, from {place}, had no event to count.",
    next_step="Look there if events are missing.",
)
OTHER_SHEETS = OTHER_LINES.variant(
    message="{file}: only the sheet {sheet!r} is read, not {others:list}.",
    next_step="For another, pass {option}.",
)
SETUP_LEFT_OUT = OTHER_LINES.variant(
    message="{file}: the figures leave out {count:#request} in setup and teardown.",
    next_step="Move one into a scenario to time it.",
)
UNTIMED_FAILURES = Entry(
    code="untimed_failures",
    severity="warning",
    message="{count:#failure} came with no duration, and so count in the error rate, but not in the times or the "
    "throughput.",
    next_step="If they were timeouts, the real tail is slower.",
)
MANY_UNTIMED_FAILURES = UNTIMED_FAILURES.variant(
    severity="problem",
    effect=Effect("doubt", DURATIONS),
    title=Title.UNTIMED_FAILURES,
)
APPENDED_RUNS = Entry(
    code="appended_runs",
    severity="note",
    message="{file}: it holds {count} runs, one after another, which are taken as repeats.",
    next_step='To see one alone, use tk.read(path, run="latest"), or give its number there.',
    next_step_with_options="To see one alone, pass {options.run:latest}, or give its number there.",
)
BATCH_TOTALS = Entry(
    code="batch_totals",
    severity="note",
    message="{file}: each row is taken as the total of as many calls as {heading!r} gives, and is divided by that.",
    next_step="{option}",
    prominence=Prominence.SHOWN,
)
PERHAPS_BATCH_TOTALS = BATCH_TOTALS.variant(
    severity="problem",
    message="{file}: it has a column {heading!r}, so each duration may be the total of many calls. It is not divided.",
    next_step='To divide, pass {option}. If they are right as they stand, pass "none".',
    effect=Effect("doubt", DURATIONS, comparable=True),
    prominence=None,
    title=Title.BATCH_TOTALS,
)
EXIT_CODES = Entry(
    code="exit_codes",
    severity="note",
    message="{file}: {heading!r} is taken to hold exit codes or gRPC statuses, so anything but 0 is a failure.",
    next_step="To go by another column, pass {option}.",
    prominence=Prominence.SHOWN,
)
DROPPED_ITERATIONS = Entry(
    code="dropped_iterations",
    severity="warning",
    message="{file}: k6 dropped {count:#iteration} for want of a free user, so the load was lighter than planned, "
    "just when the target was slow.",
    next_step="Raise preAllocatedVUs and maxVUs, or lower the rate.",
)
MANY_DROPPED_ITERATIONS = DROPPED_ITERATIONS.variant(
    severity="problem",
    effect=Effect("doubt", EVERYTHING),
    title=Title.GENERATOR_BEHIND,
)
FAILED_CHECKS = Entry(
    code="failed_checks",
    severity="problem",
    message="{file}: {count:#check} failed, such as {names:list}. k6 does not tie a check to a request, so the error "
    "rate leaves them out.",
    next_step="Find out why they failed: a wrong answer may be a fast one.",
    effect=Effect("doubt", ERRORS),
    title=Title.UNCOUNTED_ERRORS,
)
UNSENT_REQUESTS = FAILED_CHECKS.variant(
    message="{file}: Gatling logged {count:#error} outside any request, which the error rate leaves out.",
    next_step="See the errors in Gatling's own report: they often mean that requests were never sent.",
)
MANY_MISSING_DURATIONS = MISSING_DURATIONS.variant(
    severity="problem",
    effect=Effect("doubt", EVERYTHING),
    title=Title.UNREAD_ROWS,
)
UNMATCHED_MESSAGES = Entry(
    code="missing_durations",
    severity="warning",
    message="{file}: {count:#row} for unmatched incoming messages had no duration, and cannot be counted.",
    next_step="Add a check for those messages to time them.",
)
UNTIMED_BENCHMARKS = Entry(
    code="missing_durations",
    severity="warning",
    message="{file}: these were skipped, and have no timings: {names:list}.",
    next_step="See skip_message in the file.",
)
FAILED_BENCHMARK = Entry(
    code="failed_benchmark",
    severity="problem",
    message="{file}: it ended in an error in {failed:,} of {count:#repetition}.",
    next_step="See the file for the error.",
    effect=Effect("bar", EVERYTHING),
    title=Title.FAILED_BENCHMARK,
)
FAILED_RUN = FAILED_BENCHMARK.variant(message="{file}: the run failed ({how}), so results may be missing.")
AB_HIDES_FAILURES = Entry(
    code="hidden_failures",
    severity="warning",
    message="{file}: ab does not mark failures, so error responses are counted like any other.",
    next_step="Check ab's own summary for failed and non-2xx responses.",
    effect=Effect("doubt", ERRORS),
)
HEY_HIDES_FAILURES = Entry(
    code="hidden_failures",
    severity="warning",
    message="{file}: {tool} leaves out requests that got no response, so the error rate and the tail may be worse "
    "than shown.",
    next_step="Check the count against the number that you sent.",
    effect=Effect("doubt", ERRORS),
)
HEY_IS_FULL = HEY_HIDES_FAILURES.variant(
    message="{file}: {tool} leaves out requests that got no response, so the error rate and the tail may be worse "
    "than shown. It also keeps only the first million.",
)
NO_SUCCESS_COLUMN = Entry(
    code="hidden_failures",
    severity="warning",
    message="{file}: it has no success column.",
    next_step="Save that field to see failures.",
    effect=Effect("doubt", ERRORS),
)
UNCLEAR_OUTCOMES = Entry(
    code="hidden_failures",
    severity="warning",
    message="{file}: the column {heading!r} is not understood as success or failure, so failures are not counted.",
    next_step="Name a true/false column with {option}.",
    effect=Effect("doubt", ERRORS),
)
SORTED_VALUES = Entry(
    code="order_lost",
    severity="problem",
    message="{file}: the values are sorted, so their order in time is lost, and the intervals cannot be trusted.",
    next_step="Export them in the order measured, or with timestamps.",
    effect=Effect("doubt", DURATIONS),
    title=Title.ORDER_LOST,
)
AB_LOSES_ORDER = Entry(
    code="order_lost",
    severity="warning",
    message="{file}: ab sorts its rows by duration, so the order within each second is lost, and intervals may be too "
    "narrow.",
    next_step="Run for a minute or more, or use a tool that keeps the order.",
)
JMH_LOSES_ORDER = Entry(
    code="order_lost",
    severity="warning",
    message="{file}: JMH's sample mode keeps no order within an iteration, so intervals from one fork may be too "
    "narrow.",
    next_step="Use three or more forks.",
)
HISTOGRAM_LOSES_ORDER = JMH_LOSES_ORDER.variant(
    message="{file}: a histogram keeps no failures and no order within an interval, and each value only to its "
    "bucket. Intervals may be too narrow.",
    next_step="Log many short intervals, or save single values.",
)
AVERAGED_VALUES = Entry(
    code="averaged_values",
    severity="warning",
    message="The values are averages over many calls, so their percentiles are not per call.",
    next_step="Go by the mean, or time single calls.",
    effect=Effect("doubt", PERCENTILES, comparable=True),
)
# A table has no percentiles of averages, unless they were asked for.
AVERAGED_VALUES_NOT_SHOWN = AVERAGED_VALUES.variant(prominence=Prominence.ON_REQUEST)
INVERTED_RATES = Entry(
    code="inverted_rates",
    severity="warning",
    message="{file}: throughput scores are inverted, and with several threads that is not the time of one call.",
    next_step="Use average-time mode for latency.",
    effect=Effect("doubt", DURATIONS, comparable=True),
)
CUT_SHORT = Entry(
    code="cut_short",
    severity="note",
    message="{file}: the client gave up (status 499 or 460) on {count:,} of the requests, which would have taken "
    "longer.",
    next_step="Read the tail as a lower bound.",
    prominence=Prominence.SHOWN,
)
NESTED_ROWS = Entry(
    code="nested_rows",
    severity="note",
    message="{file}: {count:#row} for transactions and sub-results would count time twice, and are left out.",
    next_step="Each sampler's own row is counted.",
)
TOO_MANY_NAMES_IN_FILE = Entry(
    code="too_many_names",
    severity="warning",
    message="{file}: it has {count:,} different names, so all but the {kept:,} commonest are grouped as {group}.",
    next_step="Keep ids out of the names.",
)
ROUGH_TIMESTAMPS = Entry(
    code="rough_timestamps",
    severity="warning",
    message="{file}: the timestamps are rounded to {tick:duration} or more, so there is no throughput.",
    next_step="If a spreadsheet saved the file, use the original.",
)
ENCODING = Entry(
    code="encoding",
    severity="note",
    message="{file}: it is not UTF-8, so it was read as Windows-1252. That affects only names.",
    next_step="If they look wrong, pass {option}.",
)
TIME_UNIT = Entry(
    code="time_unit",
    severity="warning",
    message="{file}: {heading!r} has no unit, and is taken as seconds. Only throughput depends on that.",
    next_step="To settle it, pass {option}, or days for a spreadsheet's date numbers.",
    effect=Effect("doubt", RATES, comparable=True),
)
SECONDS_ASSUMED = TIME_UNIT.variant(
    message="{file}: the starts and ends have no unit, and are taken as seconds. Every duration depends on that.",
    next_step="To settle it, pass {option}: ns, us, ms or s.",
)
COUNTER_UNIT = SECONDS_ASSUMED.variant(
    severity="problem",
    effect=Effect("doubt", SPEEDS, comparable=True),
    title=Title.GUESSED_UNIT,
)
DURATION_FIELD = Entry(
    code="duration_field",
    severity="note",
    message="{file}: several fields look like durations, and field {field} is taken as the whole request's.",
    next_step="For another, pass {option}.",
    prominence=Prominence.SHOWN,
)
