"""Other tools' files, read into events."""
