"""Events in, results out: select, group, find the steady part, summarise, compare and judge."""
