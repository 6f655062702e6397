"""Findings about clocks, the recorder and run folders."""

from timingkit.findings.effects import DURATIONS, EVERYTHING, SPEEDS, Effect
from timingkit.findings.entry import Entry, Prominence
from timingkit.findings.titles import Title

COARSE_CLOCK = Entry(
    code="coarse_clock",
    severity="note",
    message="The clock moves in steps of {tick:duration}. The mean allows for that, but percentiles are known only to "
    "within a step.",
    next_step="For sharper percentiles, use a finer clock.",
)
IN_STEP = Entry(
    code="in_step",
    severity="problem",
    message="The work starts in step with the clock's tick, so its readings are biased: they average "
    "{coarse:duration}, but {checks:,} spot checks on a fine clock average {fine:duration}.",
    next_step='Time it with clock="monotonic".',
    effect=Effect("doubt", DURATIONS),
    title=Title.BIASED_CLOCK,
)
BAD_CLOCK = Entry(
    code="bad_clock",
    severity="problem",
    message="{count:#call} had no usable duration: the clock raised an error or ran backwards.",
    next_step="Check the clock's function. A thread_cpu timing must begin and end on one thread.",
    effect=Effect("doubt", EVERYTHING),
    title=Title.BAD_CLOCK,
)
UNAWAITED = Entry(
    code="unawaited",
    severity="warning",
    message="It returned something to await, and only the time until it returned is recorded.",
    next_step="Time an async function that awaits it. If the wait is not meant to count, time a with block instead.",
    effect=Effect("doubt", DURATIONS),
)
MIXED_CLOCKS = Entry(
    code="mixed_clocks",
    severity="problem",
    message="It was timed with clocks that measure different things ({clocks:list}), and these are pooled.",
    next_step="Give each clock's timings a name of their own.",
    effect=Effect("doubt", DURATIONS),
    title=Title.MIXED_CLOCKS,
)
UNLIKE_CLOCKS = MIXED_CLOCKS.variant(
    message="It was timed with {before:list} before and with {after:list} after, which measure different things.",
    next_step="Use one clock on both sides.",
)
RECORDER_OVERHEAD = Entry(
    code="recorder_overhead",
    severity="warning",
    message="The recorder's own cost, about {cost:roughly}, is {share:percent} of the mean.",
    next_step="Time a larger piece of work, such as a loop of many calls.",
)
WINDOW = Entry(
    code="window",
    severity="warning",
    message="The estimates cover the newest {kept:#event}, a window of {seconds:duration}. The {omitted:,} before "
    "that are counted, but were not kept.",
    next_step="To keep all, record with a higher tk.Collector(max_events=), or with tk.Collector(path).",
    next_step_with_options="To keep all, pass {options.path}.",
    effect=Effect("doubt", DURATIONS),
)
WINDOW_NOT_HELD = WINDOW.variant(
    message="The window begins before {since:moment}, but the events from before then were not kept."
)
SUMMED_CALLS = Entry(
    code="summed_calls",
    severity="note",
    message="Its first calls were many and very quick, so later ones were only added up. Its intervals and percentiles "
    "are of the first calls alone.",
    next_step="To keep every call, put tk.timed on it.",
    effect=Effect("doubt", SPEEDS),
)
UNLINKED = Entry(
    code="unlinked_calls",
    severity="warning",
    message="{count:#nested call} were counted but not kept, so their callers' labels are not known, and the tree is "
    "not split.",
    next_step="To keep them, put tk.timed on those functions, and save to a folder.",
)
UNLINKED_LEFT_OUT = UNLINKED.variant(
    message="{count:#nested call} were counted but not kept, so their callers' labels are not known. They are missing "
    "here, unless they have the label themselves."
)
EXPIRED_EVENTS = Entry(
    code="expired_events",
    severity="note",
    message="The folder's older events have been deleted, as keep asks.",
    next_step="To see further back, record with a higher tk.Collector(keep=) or TIMINGKIT_KEEP.",
)
TOO_MANY_LABELS = Entry(
    code="too_many_labels",
    severity="warning",
    message="There were more combinations of labels than the limit, so the later values are grouped as (other).",
    next_step="Keep ids out of labels, or record with a higher tk.Collector(max_names=).",
)
TOO_MANY_PARTS = TOO_MANY_LABELS.variant(
    next_step="Split by a label with fewer values.",
    next_step_with_options="Split by a label with fewer values, or choose some with {options.where}.",
)
TOO_MANY_CALLERS = Entry(
    code="too_many_names",
    severity="warning",
    message="There were more chains of callers than the limit, so the later ones are shown under (other). Calls that "
    "recurse through each other there count more than once in a total.",
    next_step="Time fewer functions, or record with a higher tk.Collector(max_names=).",
)
TOO_MANY_NAMES = Entry(
    code="too_many_names",
    severity="warning",
    message="There were more distinct names than the limit, so the later ones are grouped here.",
    next_step="Keep ids out of names, or record with a higher tk.Collector(max_names=).",
)
IN_FLIGHT = Entry(
    code="in_flight",
    severity="note",
    message="Not counted: {count:#request} still in flight, for up to {age:roughly}.",
    next_step="If that is longer than usual, set a timeout in the client.",
    next_step_with_options="If that is longer than usual, lower {options.timeout}.",
)
IN_FLIGHT_COUNTED = IN_FLIGHT.variant(
    message="The durations allow for {count:#request} still in flight, for up to {age:roughly}. The counts do not."
)
UNFINISHED_REQUESTS = Entry(
    code="unfinished_requests",
    severity="problem",
    message="{count:#request} hung, unanswered for up to {age:duration}. The durations take each as lasting at least "
    "its age, and the counts leave them out.",
    next_step="Set a timeout in the client, so that each counts as a failure.",
    next_step_with_options="Lower {options.timeout}, so that each counts as a failure.",
    title=Title.HUNG,
)
UNFINISHED_FILE = Entry(
    code="unfinished_file",
    severity="warning",
    message="{file} ends early: its process is still running or was killed, or the file was cut. Its complete batches "
    "({kept:#event}) are included.",
    next_step="After a kill, up to a second of events is missing. If the file was copied, copy it again.",
)
CUT_FILE = Entry(
    code="unfinished_file",
    severity="warning",
    message="{file} was cut or damaged. Its whole records ({kept:#event}) are included.",
    next_step="If the file was copied, copy it again. Never truncate a file that is being written.",
)
DELETED_EVENTS = Entry(
    code="lost_events",
    severity="problem",
    message="The files that held {count:#event} of process {process} were deleted, moved or cut.",
    next_step="Put them back, or call reset() after clearing the folder, so that a new run begins.",
    effect=Effect("doubt", EVERYTHING),
    title=Title.LOST_EVENTS,
)
UNSAVED_EVENTS = Entry(
    code="unsaved_events",
    severity="warning",
    message="{count:#event} could not be written to the run folder ({cause}). They are in this report, but will be "
    "lost at exit.",
    next_step="Free some space, or choose a folder that can be written.",
)
LOST_ON_DISK = Entry(
    code="lost_events",
    severity="problem",
    message="{count:#event} never reached {file}: the disk was full or not writable.",
    next_step="Free some space, and run the test again.",
    effect=Effect("doubt", EVERYTHING),
    title=Title.LOST_EVENTS,
)
LOST_ON_NETWORK = Entry(
    code="lost_events",
    severity="problem",
    message="The worker with process id {process} sent {count:,} of its batches of events in vain: they never arrived.",
    next_step="Check the network to the master, and run again.",
    effect=Effect("doubt", EVERYTHING),
    title=Title.LOST_EVENTS,
)
LOST_WORKER = Entry(
    code="lost_worker",
    severity="problem",
    message="The worker with process id {process} was lost before the end. Its last events are missing, and the load "
    "was lower after that.",
    next_step="See that worker's log, and run the test again.",
    effect=Effect("doubt", EVERYTHING),
    title=Title.LOST_EVENTS,
)
SEVERAL_RUNS = Entry(
    code="several_runs",
    severity="warning",
    message="The folder holds {count} separate runs ({runs:list}), taken here as repeats of one test.",
    next_step='To see one alone, use tk.read(path, run="latest"), or give its name there.',
    next_step_with_options="To see one alone, pass {options.run:latest}, or give its name there.",
)
SEVERAL_TESTS = SEVERAL_RUNS.variant(
    message="The collector holds several load tests, taken here as repeats of one.",
    next_step="Go by the report that each test returned.",
    next_step_with_options="",
)
UNLIKE_MACHINES = Entry(
    code="unlike_machines",
    severity="warning",
    message="The runs were made on unlike machines or runtimes, and are pooled: {platforms:list}.",
    next_step="Report on each kind by itself.",
)
UNLIKE_SIDES = UNLIKE_MACHINES.variant(
    message="The sides were measured on unlike machines or runtimes, which may explain any change. Before: "
    "{before:list}. After: {after:list}.",
    next_step="Unless that is what you are comparing, measure both on one.",
)
JOINED_RUNS = Entry(
    code="joined_runs",
    severity="note",
    message="Processes that were launched separately wrote to the folder at the same time, and are taken as one run.",
    next_step="If they were different tests, give each its own folder.",
    prominence=Prominence.SHOWN,
)
