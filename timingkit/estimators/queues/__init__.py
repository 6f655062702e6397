"""Estimates that rest on queueing theory: the response time law, stations, overload and capacity."""
