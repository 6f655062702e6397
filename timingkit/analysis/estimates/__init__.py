"""From operations to their estimates, and to the findings that say how far those can be trusted."""
