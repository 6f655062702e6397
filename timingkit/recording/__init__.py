"""Clocks, timers, users, the C path and sinks. It imports only the standard library."""
