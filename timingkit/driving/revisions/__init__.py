"""Benchmarks against a git revision.

A worker is a process that has imported one version of the project: the baseline, or the working tree. A launch starts
a pair of them, one for each version. The manager, in the caller's process, has the two take turns, and launches more
pairs until every benchmark has a verdict.

What runs in a worker needs only the standard library, and pytest if that is used.
"""
