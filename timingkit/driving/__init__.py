"""Runs the code that is to be measured: under load, in turns, or at another revision."""
