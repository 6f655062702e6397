"""The run folder: its writer, its reader, and the decoding of records into events."""
