"""One module for each outside format. Each function returns an event table, or None if the input is not its own."""
