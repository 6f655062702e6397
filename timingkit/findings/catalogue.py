"""Every finding that the library can raise. docs/reports.md lists the codes for users."""

from __future__ import annotations

from typing import Any, NamedTuple

from timingkit.findings.effects import DURATIONS, EVERYTHING, PERCENTILES, SPEEDS, Effect
from timingkit.findings.finding import Finding, Severity
from timingkit.model.wording import filled


class Entry(NamedTuple):
    """One wording of a code. Call it with the fields that its sentences name."""

    code: str
    severity: Severity
    message: str
    next_step: str

    def __call__(self, operation: str | None = None, /, **fields: Any) -> Finding:
        return Finding(
            self.code, self.severity, filled(self.message, fields), filled(self.next_step, fields), operation
        )


# ---- The data ----

NO_EVENTS = Entry(
    "no_events",
    "warning",
    "No events were recorded.",
    "Check that the timed code ran, with this collector, and that TIMINGKIT_DISABLE is not set.",
)
NO_MATCH = NO_EVENTS._replace(message="No event has {wanted:list}.", next_step="The events have {seen:long list}.")
CHOSEN_WINDOW = Entry(
    "chosen_window",
    "note",
    "This covers the events that ended from {since:moment} to {until:moment}.",
    "To see all, leave out [[<last>, <since> and <until>|the window]].",
)
EMPTY_WINDOW = NO_EVENTS._replace(
    message="No event ended within the window.", next_step="They ended from {since:moment} to {until:moment}."
)
STALE_WINDOW = Entry(
    "stale_window",
    "warning",
    "The program is running, but nothing has ended for {idle:roughly}, so the window ends that long ago.",
    "Check that it is getting work, and is not stuck.",
)
NO_STEADY_EVENTS = Entry(
    "no_steady_events",
    "warning",
    "No events are left to estimate from: all fall in the warm-up, or are no longer held.",
    "Run longer[[, or pass a shorter <warmup>|]].",
)
THIN_DATA = Entry("thin_data", "warning", "{why}", "{advice} for ±{tolerance:percent}, if the machine holds steady.")
THIN_DATA_FOR_TRUST = THIN_DATA._replace(next_step="{advice} for a reliable mean.")
WIDE_INTERVAL = Entry("wide_interval", "note", "The mean is known only to ±{error:percent}.", THIN_DATA.next_step)
WANDER = Entry(
    "wander",
    "note",
    "The machine's wander, not the count of events, sets the mean's width of ±{error:percent}, so a longer run will "
    "not narrow it much.",
    "Repeat the whole run several times, and give them all. To compare two functions, use tk.bench.",
)
WANDER_OVER_THIN_DATA = WANDER._replace(
    severity="warning",
    message="The level wanders, and that, not the count of events, sets the mean's width of ±{error:percent}. A longer "
    "run may not narrow it.",
)
WANDER_ELSEWHERE = WANDER._replace(
    message="The machine's wander, not the count of events, sets the width of {statistics:list}, so a longer run may "
    "not help there."
)
THIN_TAIL = Entry(
    "thin_tail",
    "note",
    "Too few independent events have been seen for {statistics:list}.",
    "{advice} to trust {statistics[0]}.",
)
THIN_THROUGHPUT = Entry("thin_rate", "note", "{why}", "{advice} to trust the throughput.")
THIN_ERROR_RATE = THIN_THROUGHPUT._replace(next_step="{advice} to trust the error rate.")
PART_OF_THE_WINDOW = THIN_THROUGHPUT._replace(next_step="Check whether it should have been silent.")
WARMUP = Entry(
    "warmup",
    "note",
    "The warm-up, the first {seconds:roughly} ({count:#event}){of_runs}, is left out of the estimates.",
    "[[To keep it, pass <warmup=0>.|It is still in the count.]]",
)
WARMUP_BY_COUNT = WARMUP._replace(
    message="The warm-up, the first {count:#event}{of_runs}, is left out of the estimates."
)
RAMP = Entry(
    "ramp",
    "note",
    "Only the stretch with all users active is estimated from, which leaves out {ramps:list}.",
    "[[To include everything, pass <warmup=0>.|They are still in the counts.]]",
)
TREND = Entry(
    "drift",
    "warning",
    "The mean drifted from about {before:roughly} to {after:roughly} during the run, so no single figure describes it.",
    "Look for a leak, a backlog or a change in load.[[ If it was only settling, pass its length as <warmup>.|]]",
)
SHIFT = TREND._replace(
    message="The mean shifted from about {before:roughly} to {after:roughly} after {seconds:roughly}, so no single "
    "figure describes the run."
)
SHIFT_BY_COUNT = TREND._replace(
    message="The mean shifted from about {before:roughly} to {after:roughly} at value {position:,}, so no single "
    "figure describes the run."
)
ALL_FAILED = Entry(
    "failures",
    "problem",
    "Every event{when} failed ({count:,}), so these are the durations of failures.{causes}",
    "Fix the errors, and measure again.",
)
MOST_FAILED = ALL_FAILED._replace(
    message="{failed:,} of {count:,}{when} failed ({share:percent}), so these are mostly the durations of failures."
    "{causes}"
)
MANY_FAILED = Entry(
    "failures",
    "warning",
    "{failed:,} of {count:,}{when} failed ({share:percent}){inside}.{causes}",
    "Check whether these errors are expected.",
)
FEW_FAILED = MANY_FAILED._replace(severity="note")
WARMUP_FAILURES = Entry(
    "warmup_failures",
    "warning",
    "{failed:,} of the {count:#event} in the warm-up failed. They are in the count, but not in the error rate.",
    "Check whether these errors are expected[[, or pass <warmup=0>|]].",
)
FAILURES_SKEW = Entry(
    "failures_skew",
    "warning",
    "The failures change the picture. The successes alone have a mean of {mean:duration}, a p50 of {p50:duration} and "
    "a p95 of {p95:duration}.",
    "Go by these for the time that an answer takes.",
)
EXCEPTIONS = Entry("exceptions", "warning", "Calls raised {errors:list}.", "Call it once by itself to see why.")
ALL_EQUAL = Entry(
    "all_equal",
    "note",
    "All the durations are equal, which suggests a coarse clock or rounding.",
    "If so, give the step as tk.Clock(read, tick=) or in an event table's tick column, for wider intervals.",
)
OVERLOADED = Entry(
    "overloaded",
    "problem",
    "Overloaded: {offered:figure} a second were offered and only {served:figure} a second served, so a backlog "
    "built up and durations climbed from {early:roughly} to {late:roughly}. They would go on climbing in a longer run.",
    "Lower the rate to well under {served:figure} a second, or add capacity.",
)
UNSTABLE_STATION = OVERLOADED._replace(
    message="Overloaded: {offered:figure} a second were offered and only {served:figure} a second can be served, "
    "so the queue can grow without end and has no steady mean."
)
BUSY_STATION = Entry(
    "busy_station",
    "note",
    "The server is busy {load:percent3} of the time.",
    "Expect waiting to grow steeply with any more traffic.",
)

# ---- Clocks and recording ----

COARSE_CLOCK = Entry(
    "coarse_clock",
    "note",
    "The clock moves in steps of {tick:duration}. The mean allows for that, but percentiles are known only to within "
    "a step.",
    "For sharper percentiles, use a finer clock.",
)
IN_STEP = Entry(
    "in_step",
    "problem",
    "The work starts in step with the clock's tick, so its readings are biased: they average {coarse:duration}, but "
    "{checks:,} spot checks on a fine clock average {fine:duration}.",
    'Time it with clock="monotonic".',
)
BAD_CLOCK = Entry(
    "bad_clock",
    "problem",
    "{count:#call} had no usable duration: the clock raised an error or ran backwards.",
    "Check the clock's function. A thread_cpu timing must begin and end on one thread.",
)
MIXED_CLOCKS = Entry(
    "mixed_clocks",
    "problem",
    "It was timed with clocks that measure different things ({clocks:list}), and these are pooled.",
    "Give each clock's timings a name of their own.",
)
UNLIKE_CLOCKS = MIXED_CLOCKS._replace(
    message="It was timed with {before:list} before and with {after:list} after, which measure different things.",
    next_step="Use one clock on both sides.",
)
RECORDER_OVERHEAD = Entry(
    "recorder_overhead",
    "warning",
    "The recorder's own cost, about {cost:roughly}, is {share:percent} of the mean.",
    "Time a larger piece of work, such as a loop of many calls.",
)
WINDOW = Entry(
    "window",
    "warning",
    "The estimates cover the newest {kept:#event}, a window of {seconds:duration}. The {omitted:,} before that are "
    "counted, but were not kept.",
    "To keep all, [[pass <path>|record with a higher tk.Collector(max_events=), or with tk.Collector(path)]].",
)
WINDOW_NOT_HELD = WINDOW._replace(
    message="The window begins before {since:moment}, but the events from before then were not kept."
)
EXPIRED_EVENTS = Entry(
    "expired_events",
    "note",
    "The folder's older events have been deleted, as keep asks.",
    "To see further back, record with a higher tk.Collector(keep=) or TIMINGKIT_KEEP.",
)
TOO_MANY_LABELS = Entry(
    "too_many_labels",
    "warning",
    "There were more combinations of labels than the limit, so the later values are grouped as (other).",
    "Keep ids out of labels, or record with a higher tk.Collector(max_names=).",
)
TOO_MANY_PARTS = TOO_MANY_LABELS._replace(
    next_step="Split by a label with fewer values[[, or choose some with <where>|]]."
)
TOO_MANY_CALLERS = Entry(
    "too_many_names",
    "warning",
    "There were more chains of callers than the limit, so the later ones are shown under (other). Calls that recurse "
    "through each other there count more than once in a total.",
    "Time fewer functions, or record with a higher tk.Collector(max_names=).",
)
TOO_MANY_NAMES = Entry(
    "too_many_names",
    "warning",
    "There were more distinct names than the limit, so the later ones are grouped here.",
    "Keep ids out of names, or record with a higher tk.Collector(max_names=).",
)
IN_FLIGHT = Entry(
    "in_flight",
    "note",
    "Not counted: {count:#request} still in flight, for up to {age:roughly}.",
    "If that is longer than usual, [[lower <timeout>|set a timeout in the client]].",
)
IN_FLIGHT_COUNTED = IN_FLIGHT._replace(
    message="The durations allow for {count:#request} still in flight, for up to {age:roughly}. The counts do not."
)
UNFINISHED_REQUESTS = Entry(
    "unfinished_requests",
    "problem",
    "{count:#request} hung, unanswered for up to {age:duration}. The durations take each as lasting at least its age, "
    "and the counts leave them out.",
    "[[Lower <timeout>|Set a timeout in the client]], so that each counts as a failure.",
)
UNFINISHED_FILE = Entry(
    "unfinished_file",
    "warning",
    "{file} ends early: its process is still running or was killed, or the file was cut. Its complete batches "
    "({kept:#event}) are included.",
    "After a kill, up to a second of events is missing. If the file was copied, copy it again.",
)
CUT_FILE = Entry(
    "unfinished_file",
    "warning",
    "{file} was cut or damaged. Its whole records ({kept:#event}) are included.",
    "If the file was copied, copy it again. Never truncate a file that is being written.",
)
DELETED_EVENTS = Entry(
    "lost_events",
    "problem",
    "The files that held {count:#event} of process {process} were deleted, moved or cut.",
    "Put them back, or call reset() after clearing the folder, so that a new run begins.",
)
UNSAVED_EVENTS = Entry(
    "unsaved_events",
    "warning",
    "{count:#event} could not be written to the run folder ({cause}). They are in this report, but will be lost at "
    "exit.",
    "Free some space, or choose a folder that can be written.",
)
LOST_ON_DISK = Entry(
    "lost_events",
    "problem",
    "{count:#event} never reached {file}: the disk was full or not writable.",
    "Free some space, and run the test again.",
)
LOST_ON_NETWORK = Entry(
    "lost_events",
    "problem",
    "The worker with process id {process} sent {count:,} of its batches of events in vain: they never arrived.",
    "Check the network to the master, and run again.",
)
LOST_WORKER = Entry(
    "lost_worker",
    "problem",
    "The worker with process id {process} was lost before the end. Its last events are missing, and the load was "
    "lower after that.",
    "See that worker's log, and run the test again.",
)
SEVERAL_RUNS = Entry(
    "several_runs",
    "warning",
    "The folder holds {count} separate runs ({runs:list}), taken here as repeats of one test.",
    'To see one alone, [[pass <run=latest>|use tk.read(path, run="latest")]], or give its name there.',
)
SEVERAL_TESTS = SEVERAL_RUNS._replace(
    message="The collector holds several load tests, taken here as repeats of one.",
    next_step="Go by the report that each test returned.",
)
UNLIKE_MACHINES = Entry(
    "unlike_machines",
    "warning",
    "The runs were made on unlike machines or runtimes, and are pooled: {platforms:list}.",
    "Report on each kind by itself.",
)
UNLIKE_SIDES = UNLIKE_MACHINES._replace(
    message="The sides were measured on unlike machines or runtimes, which may explain any change. Before: "
    "{before:list}. After: {after:list}.",
    next_step="Unless that is what you are comparing, measure both on one.",
)
JOINED_RUNS = Entry(
    "joined_runs",
    "note",
    "Processes that were launched separately wrote to the folder at the same time, and are taken as one run.",
    "If they were different tests, give each its own folder.",
)

# ---- Closed-loop tests ----

HUNG_REQUEST = Entry(
    "hung_request",
    "problem",
    "{count:#request} ({names:list}) hung, unanswered for up to {age:duration}. The durations take each as lasting "
    "at least its age, and those users sent nothing more.",
    "[[Lower <timeout>|Set a timeout in the client]], so that it counts as a failure.",
)
SLOW_REQUEST = Entry(
    "hung_request",
    "problem",
    "{count:#request} hung for up to {longest:duration}, {share:percent} of the run, and meanwhile that user sent "
    "nothing.",
    "[[Lower <timeout>|Set a timeout in the client]], or run for much longer.",
)
DEAD_USER = Entry(
    "dead_user",
    "problem",
    "{count:#user} died of {errors:list}, the first {first:duration} into the run, so the load was lower than planned.",
    "Catch errors inside the user's loop, and run again.",
)
QUIET_USER = Entry(
    "dead_user",
    "problem",
    "{count:#user} ({users:list}) stopped while the rest went on, the first {first:duration} into a run of "
    "{length:duration}: a dead user, or a request that hung.",
    "Look for errors in the load generator, and set timeouts.",
)
USER_ERROR = Entry(
    "user_error",
    "note",
    "{count:#user} ended with an exception ({errors:list}).",
    "Catch errors inside the user's loop.",
)
MISSING_USERS = Entry(
    "missing_users",
    "problem",
    "{expected} users were expected, but only {seen:.0f} made requests.",
    "Check that every user starts.",
)
STALLED_USER = Entry(
    "stalled_user",
    "problem",
    "{count:#user} ({users:list}) stalled, neither requesting nor thinking, for up to {longest:duration}, from "
    "{since:duration} into the run.",
    "Look for a lock, a pause or an untimed call in the load generator.",
)
GENERATOR_OVERHEAD = Entry(
    "generator_overhead",
    "problem",
    "{share:percent} of the users' time was neither request nor think: the load generator's own work, or an untimed "
    "call or sleep.",
    "Use fewer users in each process, or move slow work out of the user's loop.",
)
LATE_THINKS = GENERATOR_OVERHEAD._replace(
    severity="warning",
    message="Thinks ended {late:roughly} late on average, so the load generator was too busy. The load was lower than "
    "planned, and response times may include its delays.",
)
OVERLAPPING_REQUESTS = Entry(
    "overlapping_requests",
    "problem",
    "{count:#event} of a user overlapped another of the same user, but the response time law needs one request at a "
    "time.",
    "Give each thread or task its own user, and time parallel or nested calls as one request.",
)
UNACCOUNTED_TIME = Entry(
    "unaccounted_time",
    "problem",
    "Requests and thinks add up to {share:percent3} of the users' time, not 100%.",
    "Check the user count and the think time.",
)
THINK_INFERRED = Entry(
    "think_inferred",
    "note",
    "There are no think events, so the gaps between requests are taken as thinking.",
    "The accounting is then no independent check.",
)
THINK_ASSUMED = Entry(
    "think_assumed",
    "note",
    "The requests name no user, so think time is taken as constant at the stated mean.",
    "Record users and thinks to judge which metric is sharper.",
)
PACING = Entry(
    "pacing",
    "note",
    "Think time depends on the response before it, as it does with pacing.",
    "The direct estimates are used.",
)
THINK_MEAN_MISMATCH = Entry(
    "think_mean_mismatch",
    "warning",
    "Think times differ from their stated mean by {difference:roughly}, more than chance allows.",
    "Check the stated mean. The direct estimates are used.",
)
NO_PLATEAU = Entry(
    "no_plateau",
    "note",
    "The number of users changed throughout the run, so these figures are averages over different loads.",
    "Hold the users constant for most of the run.",
)

# ---- The driver ----

LATE_REQUESTS = Entry(
    "generator_behind",
    "problem",
    "The load generator could not keep up: requests began {late:roughly} late on average, and up to {latest:roughly}. "
    "The durations include that.",
    "[[Lower <rate>, or raise <max_in_flight>.|Lower the rate, or allow more requests at once.]]",
)
NEVER_SENT = LATE_REQUESTS._replace(
    message="The load generator could not keep up: about {count:about} planned requests were never sent. "
    "The durations take each as lasting from its planned start to the end of the test, or longer."
)
PRECISION_REACHED = Entry(
    "precision_reached",
    "note",
    "The test stopped after {seconds:roughly}, on reaching ±{tolerance:percent} for the mean.",
    "Percentiles may need a longer run.",
)
PRECISION_NOT_REACHED = Entry(
    "precision_not_reached",
    "warning",
    "The time limit came before ±{tolerance:percent} for the mean was confirmed.",
    "[[Raise <duration>.|Allow more time.]]",
)
PRECISION_OUT_OF_REACH = Entry(
    "precision_not_reached",
    "warning",
    "The test stopped after {seconds:roughly}: the machine's wander puts ±{tolerance:percent} for the mean out of "
    "reach of a longer run.",
    "[[Loosen <precision>|Ask for less]], or repeat the whole test several times.",
)
INTERRUPTED = Entry("interrupted", "note", "The test was interrupted.", "This is the report so far.")
UNTIMED_REQUESTS = Entry(
    "missing_durations",
    "warning",
    "{count:#request} came with no response time, and cannot be counted.",
    "Pass response_time when firing the event.",
)
MANY_UNTIMED_REQUESTS = UNTIMED_REQUESTS._replace(severity="problem")

GENERATOR_SATURATED = Entry(
    "generator_saturated",
    "problem",
    "The load generator was the bottleneck for {share:percent} of the time: it used {cpu:percent} of a core, and ran "
    "{lag:roughly} late at each turn. The durations include its own queue, so they are not the target's.",
    "Use fewer users in each process, more processes, or a lighter client. Run the target in another process, and "
    "nothing else that is busy on this machine.",
)
GENERATOR_FULL = GENERATOR_SATURATED._replace(
    message=GENERATOR_SATURATED.message.replace(", and ran {lag:roughly} late at each turn", "")
)

# ---- Capacity ----

STEPPED = Entry(
    "stepped_load",
    "note",
    "The test held {count} loads in turn, from {least:,} to {most:#user}. The figures are those of the highest.",
    'To find how many users meet a limit, run: timingkit capacity FILE --require "p95 < 200ms"',
)
STEPPED_AND_POOLED = STEPPED._replace(
    severity="warning",
    message="The test held {count} loads in turn, from {least:,} to {most:#user}, and the figures mix them.",
)
MISSED_AT_ONCE = Entry(
    "missed_at_once",
    "problem",
    "{rule} is missed even at the lightest load, {load:figure} {unit}.",
    "Make a single request meet it first, or loosen the limit.",
)
NEVER_REACHED = Entry(
    "limit_not_reached",
    "warning",
    "No limit was reached at {load:figure} {unit}, the highest load, so the capacity may be higher.",
    "[[Raise <max_users>|Test with more users]], if the target may take it.",
)
NEVER_REACHED_BY_RATE = NEVER_REACHED._replace(
    next_step="[[Raise <max_rate>|Test at a higher rate]], if the target may take it."
)
_MORE_TIME = "[[Raise <max_time>.|Run longer steps.]]"
OUT_OF_TIME_RISING = NEVER_REACHED._replace(
    message="The search ended while the load was still rising.", next_step=_MORE_TIME
)
OUT_OF_TIME = Entry(
    "precision_not_reached",
    "warning",
    "The search ended before the capacity was known to ±{tolerance:percent}.",
    _MORE_TIME,
)
STEPS_TOO_FAR_APART = OUT_OF_TIME._replace(
    message="No step clearly met the limits, or none clearly missed them.",
    next_step="Run longer steps, over a wider range of loads.",
)
NO_STEP = NO_EVENTS._replace(message="No step of the search was finished.", next_step=_MORE_TIME)
SYSTEM_CHANGED = Entry(
    "system_changed",
    "problem",
    "The target changed during the test: after {seconds:roughly}, a load of {load:figure} did not do as the earlier "
    "steps had. The figure is from the later steps, and its interval covers both.",
    "Look for a leak, a cache, scaling, or other traffic, and run again.",
)
NOT_DRAINED = Entry(
    "hung_request",
    "problem",
    "{count:#request} had no answer {age:roughly} after a step ended, so the search stopped there.",
    "Check that the target has recovered. With a [[<timeout>|timeout]] of a few seconds, such requests count as "
    "failures.",
)
THROUGHPUT_MISSED = Entry(
    "throughput_missed",
    "problem",
    "At the most load that meets the other limits it serves {rate:figure} a second, which misses {rule}.",
    "Add capacity, or loosen a limit.",
)
THROUGHPUT_UNPROVEN = THROUGHPUT_MISSED._replace(
    code="throughput_unproven",
    message="At the most load that meets the other limits it serves"
    " about {rate:figure} a second, which may miss {rule}.",
    next_step="[[Tighten <precision>.|Run more steps near that load.]]",
)

# ---- Other tools' files ----

CUT_LINE = Entry(
    "cut_off",
    "warning",
    "{file}: its last line ({line}) is cut off or damaged, so 1 row is not counted.",
    "Check that the test ran to its end.",
)
CUT_XML = CUT_LINE._replace(message="{file}: the XML is cut off. The samples before that point are included.")
CUT_GZIP = Entry(
    "cut_off", "warning", "{file}: the gzip data ends early, so later rows are missing.", "Copy the file again."
)
MISSING_DURATIONS = Entry(
    "missing_durations",
    "warning",
    "{file}: {count:#row} without a duration, from {place}, cannot be counted.",
    "If they were timeouts, the real tail is slower.",
)
CUT_RECORD = CUT_LINE._replace(message="{file}: its last record is cut off. Those before it are included.")
ODD_ROWS = Entry(
    "odd_rows",
    "warning",
    "{file}: {count:#row} could not be read, and cannot be counted. The first is at {place}: {problem}",
    "Check whether they were failures, or correct them.",
)
MANY_ODD_ROWS = ODD_ROWS._replace(severity="problem")
ODD_TIMESTAMPS = ODD_ROWS._replace(
    message="{file}: {count:#row} had no sound timestamp, and took that of the row before. The first is at {place}: "
    "{problem}",
    next_step="Until then, such rows are counted like any other.",
)
OTHER_LINES = Entry(
    "other_lines",
    "note",
    "{file}: {count:#line} of titles, comments or messages, from {place}, had no event to count.",
    "Look there if events are missing.",
)
OTHER_SHEETS = OTHER_LINES._replace(
    message="{file}: only the sheet {sheet!r} is read, not {others:list}.", next_step="For another, pass {option}."
)
SETUP_LEFT_OUT = OTHER_LINES._replace(
    message="{file}: the figures leave out {count:#request} in setup and teardown.",
    next_step="Move one into a scenario to time it.",
)
UNTIMED_FAILURES = Entry(
    "untimed_failures",
    "warning",
    "{count:#failure} came with no duration, and so count in the error rate, but not in the times or the throughput.",
    "If they were timeouts, the real tail is slower.",
)
MANY_UNTIMED_FAILURES = UNTIMED_FAILURES._replace(severity="problem")
APPENDED_RUNS = Entry(
    "appended_runs",
    "note",
    "{file}: it holds {count} runs, one after another, which are taken as repeats.",
    'To see one alone, [[pass <run=latest>|use tk.read(path, run="latest")]], or give its number there.',
)
BATCH_TOTALS = Entry(
    "batch_totals",
    "note",
    "{file}: each row is taken as the total of as many calls as {heading!r} gives, and is divided by that.",
    "{option}",
)
PERHAPS_BATCH_TOTALS = BATCH_TOTALS._replace(
    severity="problem",
    message="{file}: it has a column {heading!r}, so each duration may be the total of many calls. It is not divided.",
    next_step='To divide, pass {option}. If they are right as they stand, pass "none".',
)
EXIT_CODES = Entry(
    "exit_codes",
    "note",
    "{file}: {heading!r} is taken to hold exit codes or gRPC statuses, so anything but 0 is a failure.",
    "To go by another column, pass {option}.",
)
DROPPED_ITERATIONS = Entry(
    "dropped_iterations",
    "warning",
    "{file}: k6 dropped {count:#iteration} for want of a free user, so the load was lighter than planned, just when "
    "the target was slow.",
    "Raise preAllocatedVUs and maxVUs, or lower the rate.",
)
MANY_DROPPED_ITERATIONS = DROPPED_ITERATIONS._replace(severity="problem")
FAILED_CHECKS = Entry(
    "failed_checks",
    "problem",
    "{file}: {count:#check} failed, such as {names:list}. k6 does not tie a check to a request, so the error rate "
    "leaves them out.",
    "Find out why they failed: a wrong answer may be a fast one.",
)
UNSENT_REQUESTS = FAILED_CHECKS._replace(
    message="{file}: Gatling logged {count:#error} outside any request, which the error rate leaves out.",
    next_step="See the errors in Gatling's own report: they often mean that requests were never sent.",
)
MANY_MISSING_DURATIONS = MISSING_DURATIONS._replace(severity="problem")
UNMATCHED_MESSAGES = Entry(
    "missing_durations",
    "warning",
    "{file}: {count:#row} for unmatched incoming messages had no duration, and cannot be counted.",
    "Add a check for those messages to time them.",
)
UNTIMED_BENCHMARKS = Entry(
    "missing_durations",
    "warning",
    "{file}: these were skipped, and have no timings: {names:list}.",
    "See skip_message in the file.",
)
FAILED_BENCHMARK = Entry(
    "failed_benchmark",
    "problem",
    "{file}: it ended in an error in {failed:,} of {count:#repetition}.",
    "See the file for the error.",
)
FAILED_RUN = FAILED_BENCHMARK._replace(message="{file}: the run failed ({how}), so results may be missing.")
AB_HIDES_FAILURES = Entry(
    "hidden_failures",
    "warning",
    "{file}: ab does not mark failures, so error responses are counted like any other.",
    "Check ab's own summary for failed and non-2xx responses.",
)
HEY_HIDES_FAILURES = Entry(
    "hidden_failures",
    "warning",
    "{file}: {tool} leaves out requests that got no response, so the error rate and the tail may be worse than shown.",
    "Check the count against the number that you sent.",
)
HEY_IS_FULL = HEY_HIDES_FAILURES._replace(message=f"{HEY_HIDES_FAILURES.message} It also keeps only the first million.")
NO_SUCCESS_COLUMN = Entry(
    "hidden_failures", "warning", "{file}: it has no success column.", "Save that field to see failures."
)
UNCLEAR_OUTCOMES = Entry(
    "hidden_failures",
    "warning",
    "{file}: the column {heading!r} is not understood as success or failure, so failures are not counted.",
    "Name a true/false column with {option}.",
)
SORTED_VALUES = Entry(
    "order_lost",
    "problem",
    "{file}: the values are sorted, so their order in time is lost, and the intervals cannot be trusted.",
    "Export them in the order measured, or with timestamps.",
)
AB_LOSES_ORDER = Entry(
    "order_lost",
    "warning",
    "{file}: ab sorts its rows by duration, so the order within each second is lost, and intervals may be too narrow.",
    "Run for a minute or more, or use a tool that keeps the order.",
)
JMH_LOSES_ORDER = Entry(
    "order_lost",
    "warning",
    "{file}: JMH's sample mode keeps no order within an iteration, so intervals from one fork may be too narrow.",
    "Use three or more forks.",
)
HISTOGRAM_LOSES_ORDER = JMH_LOSES_ORDER._replace(
    message="{file}: a histogram keeps no failures and no order within an interval, and each value only to its bucket. "
    "Intervals may be too narrow.",
    next_step="Log many short intervals, or save single values.",
)
AVERAGED_VALUES = Entry(
    "averaged_values",
    "warning",
    "The values are averages over many calls, so their percentiles are not per call.",
    "Go by the mean, or time single calls.",
)
INVERTED_RATES = Entry(
    "inverted_rates",
    "warning",
    "{file}: throughput scores are inverted, and with several threads that is not the time of one call.",
    "Use average-time mode for latency.",
)
CUT_SHORT = Entry(
    "cut_short",
    "note",
    "{file}: the client gave up (status 499 or 460) on {count:,} of the requests, which would have taken longer.",
    "Read the tail as a lower bound.",
)
NESTED_ROWS = Entry(
    "nested_rows",
    "note",
    "{file}: {count:#row} for transactions and sub-results would count time twice, and are left out.",
    "Each sampler's own row is counted.",
)
TOO_MANY_NAMES_IN_FILE = Entry(
    "too_many_names",
    "warning",
    "{file}: it has {count:,} different names, so all but the {kept:,} commonest are grouped as {group}.",
    "Keep ids out of the names.",
)
ROUGH_TIMESTAMPS = Entry(
    "rough_timestamps",
    "warning",
    "{file}: the timestamps are rounded to {tick:duration} or more, so there is no throughput.",
    "If a spreadsheet saved the file, use the original.",
)
ENCODING = Entry(
    "encoding",
    "note",
    "{file}: it is not UTF-8, so it was read as Windows-1252. That affects only names.",
    "If they look wrong, pass {option}.",
)
TIME_UNIT = Entry(
    "time_unit",
    "warning",
    "{file}: {heading!r} has no unit, and is taken as seconds. Only throughput depends on that.",
    "To settle it, pass {option}, or days for a spreadsheet's date numbers.",
)
SECONDS_ASSUMED = TIME_UNIT._replace(
    message="{file}: the starts and ends have no unit, and are taken as seconds. Every duration depends on that.",
    next_step="To settle it, pass {option}: ns, us, ms or s.",
)
COUNTER_UNIT = SECONDS_ASSUMED._replace(severity="problem")
DURATION_FIELD = Entry(
    "duration_field",
    "note",
    "{file}: several fields look like durations, and field {field} is taken as the whole request's.",
    "For another, pass {option}.",
)

# ---- Comparisons ----

ACROSS_THE_MARGIN = Entry(
    "inconclusive", "note", "The interval reaches across the margin of ±{margin:percent}.", "{advice}"
)
INCONCLUSIVE = ACROSS_THE_MARGIN._replace(message="{why}")
WIDENED = Entry("thin_data", "note", "{why}", "The interval was widened to allow for that. Measure longer to confirm.")
SINGLE_RUNS = Entry(
    "single_runs",
    "warning",
    "With one run on each side, run-to-run noise is not covered, and it is often the larger part.",
    "Give five or so runs on each side[[, with <before> and <after>|, as lists]].",
)
UNPAIRED = SINGLE_RUNS._replace(
    message="Each was measured in one run, so whatever else changed on the machine between them is not covered.",
    next_step="Give five or so runs, or have Python functions take turns with tk.bench.",
)
MORE_ERRORS = Entry(
    "more_errors",
    "problem",
    "The error rate rose from {before:percent} to {after:percent}, so the durations do not compare: failing fast is "
    "not getting faster.",
    "Fix the errors, and measure again.",
)
MORE_HUNG = MORE_ERRORS._replace(message="More requests hung: {after:,}, against {before:,} before.")
SLOWER_SUCCESSES = Entry(
    "slower_successes",
    "problem",
    "The successes alone changed by {change:+.0%}, which is slower. The failures hide that.",
    "Fix the errors, and measure again.",
)
UNEQUAL_WARMUPS = Entry(
    "unequal_warmups",
    "warning",
    "The warm-up that is left out grew from {before:percent} of the events to {after:percent}. With it, the change is "
    "{change:+.0%}.",
    "[[Set it yourself: pass <warmup=0>, or its length.|Warm the code up before it is timed.]]",
)
FEWER_ERRORS = Entry(
    "fewer_errors",
    "note",
    "The error rate fell from {before:percent} to {after:percent}, and failures are part of the durations.",
    "Allow for that when reading the change.",
)
ADDED_OPERATIONS = Entry(
    "added_operations",
    "warning",
    "Measured only after, and so not compared: {names:long list}.",
    "If these were renamed, use the same names on both sides.",
)
REMOVED_OPERATIONS = ADDED_OPERATIONS._replace(
    code="removed_operations", message="Measured only before, and so not compared: {names:long list}."
)
AVERAGED_PERCENTILE = AVERAGED_VALUES._replace(
    message="The values of {names:list} are averages over many calls, so this percentile is not per call.",
    next_step="Compare the mean instead[[, with <statistic=mean>|]].",
)

# ---- Benchmarks ----

FEW_CALLS = Entry(
    "few_calls",
    "warning",
    "There was time for only {calls:#call} on each side, so a slowdown in one call of {rare} could have been missed.",
    "To rule that out, set [[<max_time>|the time limit]] to {seconds:roughly}.",
)
FEW_CALLS_YET_FASTER = FEW_CALLS._replace(
    severity="note", next_step="If it may have such rare, slow calls, compare more of them."
)
STALLS = Entry(
    "stalls",
    "note",
    "{count:#pair} of turns had a pause too rare to tell from the machine's own, and do not count. With them, the "
    "change is {change:+.1%}.",
    "If the code pauses now and then, make each call do enough work to include that.",
)
LOOP_OVERHEAD = Entry(
    "loop_overhead",
    "warning",
    "Calling an empty function reads {cost:roughly}, which is {share:percent} of the time. That is included, so the "
    "work itself may differ by more.",
    "To time the work alone, repeat it several times in each call.",
)
UNSHARED_ARGUMENTS = Entry(
    "unshared_arguments",
    "note",
    "What setup returns ({types}) cannot be copied, so it was called again for each side.",
    "Make sure that its results are alike.",
)
NEW_BENCHMARK = Entry(
    "new_benchmark", "note", "It is new: {revision} cannot run it ({why}).", "It will be compared once {revision} can."
)
BROKEN_BENCHMARK = FAILED_BENCHMARK._replace(message="{why}", next_step="Run it by itself to find the cause.")
SHARED_FILE = Entry(
    "shared_code",
    "warning",
    "{file} has changed since {revision}, and both sides ran the working tree's copy, so no change in it is measured.",
    "Keep the code to compare in another file.",
)
OTHER_PROGRAMS = SHARED_FILE._replace(
    message="It starts other programs, and those may have run the working tree's code on both sides.",
    next_step="Call the code in the same process, or install the baseline in an environment of its own.",
)

ENTRIES = tuple(value for value in dict(vars()).values() if isinstance(value, Entry))

# ---- Effects ----

# Every other finding leaves gates alone. Of the problems, `unfinished_requests` acts through the intervals, and
# `overlapping_requests` spoils only the law check.
_EFFECTS = {
    (entry.code, entry.severity): effect
    for effect, entries in (
        (Effect("fail", DURATIONS), [OVERLOADED]),
        (Effect("fail", SPEEDS), [SLOWER_SUCCESSES]),
        (Effect("bar", EVERYTHING), [FAILED_BENCHMARK, MORE_ERRORS, HUNG_REQUEST]),
        (Effect("bar", SPEEDS), [ALL_FAILED]),
        (Effect("doubt", EVERYTHING), [LOST_ON_DISK, LOST_WORKER, MANY_MISSING_DURATIONS, BAD_CLOCK, INTERRUPTED]),
        (Effect("doubt", EVERYTHING), [LATE_REQUESTS, DEAD_USER, MISSING_USERS, STALLED_USER]),
        (Effect("doubt", EVERYTHING), [GENERATOR_OVERHEAD, UNACCOUNTED_TIME, STALE_WINDOW, GENERATOR_SATURATED]),
        (Effect("doubt", DURATIONS), [IN_STEP, MIXED_CLOCKS, WINDOW, SORTED_VALUES, UNEQUAL_WARMUPS, FEW_CALLS]),
        (Effect("doubt", EVERYTHING), [MANY_ODD_ROWS, MANY_DROPPED_ITERATIONS]),
        (Effect("doubt", DURATIONS), [MANY_UNTIMED_FAILURES]),
        (Effect("doubt", SPEEDS, comparable=True), [COUNTER_UNIT]),
        (Effect("doubt", DURATIONS, comparable=True), [INVERTED_RATES, PERHAPS_BATCH_TOTALS]),
        (Effect("doubt", PERCENTILES, comparable=True), [AVERAGED_VALUES]),
        (Effect("doubt", frozenset({"error_rate"})), [HEY_HIDES_FAILURES, FAILED_CHECKS]),
        (Effect("doubt", frozenset({"throughput"}), comparable=True), [TIME_UNIT]),
    )
    for entry in entries
}
CAVEATS = {
    code: Entry(
        code,
        severity,
        f"The source of these events had the finding {code}, whose details are not in this copy.",
        "Report on the original, or on an export to Parquet, to see them.",
    )
    for code, severity in _EFFECTS
}
"""For each code with an effect, what stands in for a finding of which only the code is left."""


def effect_of(finding: Finding | Entry) -> Effect:
    return _EFFECTS.get((finding.code, finding.severity), Effect())
