"""What every other package speaks of: records, events, facts, estimates, findings, errors and units."""
