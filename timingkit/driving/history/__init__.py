"""Runs a history: it reads the commits, and launches the pairs that `analysis.history.search` asks for."""
