"""From events to operations: it selects the events, groups them, and finds the steady part of each group."""
