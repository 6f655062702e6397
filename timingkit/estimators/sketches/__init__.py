"""Summaries of bounded size that stand in for a series too long to hold."""
