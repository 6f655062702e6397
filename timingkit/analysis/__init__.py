"""Events in, results out: select, group, find the steady part, summarise, compare and judge."""

from timingkit.model.unpatched import import_safely

import_safely("pandas")  # unpickling a result comes straight here, perhaps inside a freeze
