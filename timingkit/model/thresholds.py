"""The numbers that decide a verdict or a finding. Each says its unit and its reason.

They were chosen by judgement, unless a study of `make validate` is named. The tuning of an estimator, which sets the
width of an interval, stands at the top of that estimator's module.
"""

# ---- Decisions on an estimate that is not reliable ----

FEWEST_EVENTS_TO_DECIDE = 5
"""Events. Fewer say nothing of their own spread. The `gates` and `compare` studies set this."""
CLEARANCE = 4
"""Times the limit. An unreliable figure passes only this far inside, since little data mostly hides slow events."""
EVENTS_FOR_THE_USUAL_CLEARANCE = 100
"""Events. With fewer, the clearance grows with the root of the shortfall. The `gates` study set both."""
FEWEST_EVENTS_BEYOND_A_PERCENTILE = 3
"""Events expected beyond it. With three, the slowest event exceeds the true percentile in 95% of runs."""

RARE_OPERATION = 0.01
"""Share of the events. A rarer operation's thin figures are marked, but they do not hold back a report's answer."""

# ---- Changes during a run ----

LARGEST_ORDINARY_SHIFT = 1.8
"""Times the lower level. A core that begins to share its work with another slows by up to this much."""
MOST_CALLS_OF_A_PART = 10
"""Calls. An operation that ran no more often is a part of a batch job, which has no steady state to keep."""
ALL_AT_ONCE = 10
"""Times the rate served. A batch job that offers its work this fast is handing it over, and is not overloaded."""

# ---- What is left out ----

LONG_WARMUP = 0.2
"""Share of the events. Leaving out more than this without the user's word could hide the very fault that is sought."""
NOTABLE_RAMP = 0.05
"""Share of the run. A shorter ramp hardly moves a figure, so it stays in."""
COMMON_REQUEST = 0.2
"""Share of the commonest kind's count. A rarer kind's warm-up does not delay the start of all requests."""
MOST_LOST_TO_ANOTHERS_WARMUP = 0.5
"""Share of one kind's events. A kind that would lose more ran mostly during the warm-up, so there is no one mix."""
STEP_SETTLING = 0.1
"""Share of a recorded step. It is left out, because the step's new users are still falling in."""
NOTABLE_LOSS = 0.01
"""Share of the events. If this many cannot be counted or have no duration, they could be the whole of the p99."""

# ---- Failures ----

MANY_FAILURES = 0.01
"""Share of the events. From here failures are a warning, and a benchmark is not ranked, since failing is often fast."""
MOSTLY_FAILURES = 0.5
"""Share of the events. Beyond this the durations are those of failures."""
FAILURES_THAT_SPOIL_A_RUN = 0.2
"""Share of all the requests. With fewer, one operation that mostly fails leaves the run's answer standing."""
FEWEST_FAILURES_TO_CALL_BROKEN = 3
"""Events. An operation that failed this often in a search, and never worked, is broken and not unlucky."""
NOTABLE_SKEW = 0.1
"""Share of a figure. If the successes alone differ by more, the reader is given their figures too."""
FAILURES_THAT_MOVE_PERCENTILES = 0.02
"""Share of the events. Fewer failures cannot move the p50 or the p95 by much."""
OUTAGE = 3
"""Times the earlier error rate's upper limit. A rate this high has risen, even if it came in one burst."""

# ---- Requests that did not finish ----

HUNG_TIMES_LONGEST = 3
"""Times the longest request that finished. The `gates` study checks that sound runs stay below this."""
PAUSE_SHARE = 0.05
"""Share of the run. A younger request may only have met a pause at the very end."""
LONGEST_PAUSE = 5.0
"""Seconds. No pause is taken to be longer, however long the run."""
HUNG_WITH_NONE_FINISHED = 1.0
"""Seconds. If no request has finished, there is none to compare with, and one this old is taken as hung."""
NEGLIGIBLE_IN_FLIGHT = 0.01
"""Share of the finished events. So few, all of a usual age, move no figure beyond its interval."""

# ---- Throughput ----

LIKE_COUNTS = 0.02
"""Share of a count. The steps of one journey differ by less, since only the last journeys are cut short."""
NOTABLE_BACKLOG = 0.05
"""Share of the events. If more than this were sent than answered while the load was on, answers set the throughput."""
NOTABLE_SILENCE = 0.05
"""Share of the run. A longer silence at either end counts against the throughput."""
SILENT_GAPS = 12
"""Usual gaps between events. Random arrivals leave a longer silence in about one run of 10,000."""

# ---- Clocks and the recorder ----

NOTABLE_OVERHEAD = 0.05
"""Share of the mean. The recorder's cost is worth a warning once it is as large as a comparison's margin."""
NOTABLE_TICK = 0.2
"""Share of the mean. A coarser tick blurs the percentiles enough to be seen in a table."""
NOTABLE_LOOP_OVERHEAD = 0.2
"""Share of a benchmark's time. Beyond this the empty call hides a good part of any change."""
NOTABLE_STALLS = 0.005
"""Share of the ratio. Pauses that were left out are mentioned if they would show in its last digit."""

# ---- Queues ----

BUSY_STATION = 0.85
"""Utilisation. From here a tenth more traffic more than doubles the waiting."""
SURELY_FULL_STATION = 0.9
"""Utilisation. A station that measures 100% is overloaded if it is surely above this. The `overload` study set it."""

# ---- The load generator ----

LATE_SECONDS = 0.002
"""Seconds. Timers are about a millisecond late at the best of times."""
LATE_SHARE = 0.1
"""Share of the mean duration. Less lateness than this is within an interval's usual width."""
FULL_CORE = 0.85
"""Share of a core. A Python process that uses this much has a queue of its own."""
BUSY_CORE = 0.35
"""Share of a core. On a crowded machine a process may get no more than this, however much it has to do."""
NOTABLE_LAG = 0.01
"""Seconds. An event loop that wakes this late is waiting for more than its timer."""
LAG_OF_A_BUSY_GENERATOR = 0.01
"""Share of the response time. A busy generator that lags by less does not affect the durations."""
LAG_OF_A_BLOCKED_GENERATOR = 0.2
"""Share of the response time. A generator that lags by this much is in the way, even with its core idle."""
FEWEST_REQUESTS_AT_ONCE = 1.5
"""Requests under way, on average. With fewer, none waits in the generator for another."""
SATURATED_SHARE = 0.25
"""Share of the run. Briefer spells of a busy generator are pauses, such as a garbage collection."""

# ---- The users of a closed loop. The `law` study counts the false alarms of these. ----

FEWEST_REQUESTS_PER_USER = 5
"""Requests. With fewer, the user column is more likely a session or a request's own id."""
FEWEST_STAMPS_PER_CYCLE = 2
"""Steps of the timestamps. Coarser ones cannot show when a user was waiting and when thinking."""
UNACCOUNTED_SHARE = 0.05
"""Share of the users' time, or of the run for one user's silence. Less moves the law's figures by too little to see."""
SHORTEST_PLATEAU = 0.15
"""Share of the run. If all users were active together for less, the run had no steady load."""
SILENCE = 1.5
"""Times the longest usual event. A user who is silent for less may be in an event that had not ended."""
STALL = 20
"""Times the mean event. A longer gap between one user's events is no overhead of the loop."""
BLOCKING_REQUEST = 0.2
"""Share of the run. A request that took this long kept its user from putting on load."""
DEATH_AT_THE_END = 0.01
"""Share of the run. A user who dies this late changes nothing."""
FINISHED_USER = 0.95
"""Share of the others' requests. A user who left early with this many was simply done."""
REPLACED_USERS = 0.25
"""Share of the users. If this many join late, users are being replaced as they leave."""
RAMP_DOWN = 0.25
"""Share of the run. Several users who leave within this much of the end are a ramp-down."""
EARLY_LEAVER = 0.1
"""Share of the run. One user who leaves within this much of the end is not missed."""
GAP_BETWEEN_DEPARTURES = 3
"""Times the next widest gap. A ramp-down is even, so a gap this wide sets deaths apart from it."""
OVERLAP = 0.001
"""Share of the users' time. Less overlap between one user's events is the rounding of clocks."""

# ---- Capacity ----

USUAL_ERROR_LIMIT = "error_rate < 5%"
"""This applies if no requirement limits errors, since a server that sheds load answers quickly."""
RUNAWAY_LIMIT = "p50 < 1min"
"""This applies if no requirement limits a duration, so that a step that was stopped for its backlog is a miss."""
BESIDE_THE_POINT = 0.5
"""Logarithm of a figure over its limit. A change that stays this far from the limit has no bearing on the answer."""

FEWEST_CALLS_OF_A_HANDLER = 20
"""The failures of a traced function are only a note, unless it is outermost and has this many calls."""

# ---- The slowest calls ----

SLOWEST_SHARE = 0.01
"""This share of an operation's calls is its tail."""
FEWEST_SLOW = 10
"""A tail has at least this many calls, so with few calls it is a larger share."""
FEWEST_FOR_A_TAIL = 100
"""With fewer calls than this, the slowest ten are no tail."""
NOTABLE_TAIL = 2.0
"""A report explains a tail whose mean is at least this many times the typical duration."""
TAIL_TO_CLAIM_BURSTS = 5.0
"""Under load, any hiccup of the machine slows neighbours together. Bursts are claimed only from this many times."""
