"""Findings about a history of commits."""

from timingkit.findings.catalogue import comparing as _comparing
from timingkit.findings.effects import DURATIONS, EVERYTHING, NO_EFFECT, Effect
from timingkit.findings.entry import Entry, Prominence

STEPPED_OVER = Entry(
    code="stepped_over",
    severity="note",
    message="It could not be measured at {commits:list} ({why}).",
    next_step="A change next to such a commit is given as a range.",
    prominence=Prominence.SHOWN,
)
START_NOT_MEASURED = Entry(
    code="unmeasured_start",
    severity="warning",
    message="It could not be measured before {first} ({why}).",
    next_step="Fix that, or start the range at {first}.",
    effect=Effect("doubt", EVERYTHING),
)
END_NOT_MEASURED = Entry(
    code="unmeasured_end",
    severity="warning",
    message="It could not be measured after {last} ({why}).",
    next_step="Fix that, or end the range at {last}.",
    effect=Effect("bar", EVERYTHING),
)
LACKED_BY_EVERY_COMMIT = END_NOT_MEASURED.variant(
    message="Neither end of the range can run it ({why}).",
    next_step="Check its name, and commit the code that it uses.",
)
NEW_IN_THE_RANGE = _comparing.NEW_BENCHMARK.variant(
    message="Its history begins at {first}, since older commits lack what it uses ({why}).",
    next_step="To go further back, make it work with the older code too.",
)
BROKEN_AT_EVERY_COMMIT = _comparing.BROKEN_BENCHMARK.variant(message="No commit that was tried could run it ({why}).")
SKIPPED_AT_EVERY_COMMIT = _comparing.SKIPPED.variant(message="It was left out ({why}).")
UNCONFIRMED_SLOWDOWN = Entry(
    code="unconfirmed_change",
    severity="warning",
    message="It seems to have changed by {change:+.1%} in {range}. That was not confirmed to be more than the margin "
    "of {margin:percent}.",
    next_step="To look closer, run the history of {range} alone.",
    effect=Effect("doubt", DURATIONS),
)
UNCONFIRMED_SPEEDUP = UNCONFIRMED_SLOWDOWN.variant(severity="note", effect=NO_EFFECT, prominence=Prominence.SHOWN)
UNFINISHED_SEARCH = Entry(
    code="unfinished_search",
    severity="warning",
    message="The run ended before the search did, so some changes may be missing.",
    next_step="Give it more time.",
    next_step_with_options="Give it more time with {options.budget}. With {options.store}, a later run goes on from "
    "where this one ended.",
    effect=Effect("doubt", EVERYTHING),
)
FEW_CALLS_IN_A_HISTORY = _comparing.FEW_CALLS.variant(
    message="It made too few calls to show a slowdown in one call of {rare}.",
    next_step="To rule that out, give it more time.",
    next_step_with_options="To rule that out, give it more time with {options.budget}.",
)
OTHER_PROGRAMS_IN_A_HISTORY = _comparing.OTHER_PROGRAMS.variant(
    message="It starts other programs, and those may have run the working tree's code at every commit.",
    next_step="Call the code in the same process.",
)
OTHER_START = Entry(
    code="other_start",
    severity="note",
    message="{old} is not among the first parents of {new}, so the history starts at {start}.",
    next_step="To compare the two, check out {new}, and run: timingkit bench TARGET --against {old}",
    prominence=Prominence.SHOWN,
)
DAMAGED_STORE = Entry(
    code="damaged_store",
    severity="warning",
    message="{count:#line} of {file} could not be read, and did not count.",
    next_step="Whatever is missing is measured again. Delete those lines to end this warning.",
)
