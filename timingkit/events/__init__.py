"""The event table, the facts that travel beside it, and the streams that carry both."""
