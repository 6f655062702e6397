"""The parts of the Locust integration.

A process that runs users records into one `collector`. Its `request_events` come from Locust, its `sessions` show the
requests that are still open, and its `users` give the think times. `shipping` packs the records into batches, for the
master's gatherer. `process` begins and ends all this with each test, as the command line's `options` ask.
"""
