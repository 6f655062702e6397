"""Arrays in; numbers and reason codes out.

Each module's tuned numbers stand at its top. A study named there is one of those that `make validate` runs.
"""
