"""The ratio of two measurements, whether they were made apart or in turns."""
