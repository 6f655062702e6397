"""Each kind of problem in a few words, for a headline."""

import enum


class Title(enum.Enum):
    """The likelier causes come before what they cause, and a headline names them in this order."""

    GENERATOR_BEHIND = "The load generator could not keep up"
    OVERLOADED = "Overloaded: work came faster than it was served"
    MORE_ERRORS = "Errors or hangs rose"
    MOSTLY_FAILED = "Most or all of the events failed"
    HIDDEN_SLOWDOWN = "Failures hide a slowdown"
    FAILED_BENCHMARK = "A benchmark ended in an error"
    UNCOUNTED_ERRORS = "There were errors that the error rate leaves out"
    UNTIMED_FAILURES = "Many failures came with no duration"
    HUNG = "Requests hung"
    FEWER_USERS = "Fewer users ran than planned"
    STALLED_USERS = "Users stalled"
    GENERATOR_OVERHEAD = "The load generator used up the users' time"
    OVERLAP = "A user's requests overlapped"
    UNACCOUNTED_TIME = "The users' time does not add up"
    LOST_EVENTS = "Events were lost"
    UNREAD_ROWS = "Many rows could not be counted"
    ORDER_LOST = "The values have lost their order in time"
    BATCH_TOTALS = "Each duration may be the total of many calls"
    GUESSED_UNIT = "The unit of time is a guess"
    BIASED_CLOCK = "The clock's readings are biased"
    BAD_CLOCK = "The clock gave bad readings"
    MIXED_CLOCKS = "Clocks that measure different things were mixed"
    OTHER = "This run had a problem"
