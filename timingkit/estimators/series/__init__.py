"""Estimates from one series of values in time order, whose neighbours may be alike."""
