"""From assessed operations to the content of a report."""
