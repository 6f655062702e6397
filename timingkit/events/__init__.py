"""The event table, and the run folder that stores it."""
