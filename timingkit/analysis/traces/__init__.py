"""One operation's events from one run, whether they are held or too many to hold.

Only this package knows which they are, or how many events each entry of a sample stands for.
"""
