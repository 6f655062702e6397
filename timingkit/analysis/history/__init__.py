"""Which commits changed a benchmark's speed, from ratios between pairs of commits.

A line is a run of commits, each the first parent of the next. Its versions are the first commit and those that touch
the code. A span is a pair of versions, and a step is a span between neighbours among those that were measured.
A track has all that was measured of one benchmark, and a course is what a track shows along one line.
"""
