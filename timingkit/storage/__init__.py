"""The run folder: writing it with the standard library alone, reading it, and decoding records into events."""
