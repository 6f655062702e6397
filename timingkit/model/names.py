"""Names that stand for many operations, and do not count against the cap on names."""

OVERFLOW_NAME = "(other)"
NO_ROUTE = "(no route)"
NOT_YET_ROUTED = "(not yet routed)"
SHARED_NAMES = (OVERFLOW_NAME, NO_ROUTE, NOT_YET_ROUTED)
