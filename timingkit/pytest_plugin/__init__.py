"""What the pytest plugin loads once it is used. Its entry point is the top-level module `pytest_timingkit`."""
