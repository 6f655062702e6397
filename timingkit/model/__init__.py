"""The terms that every other package uses: estimates, statistics, requirements, thresholds, units and errors."""
