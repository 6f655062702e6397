"""A module for each kind of result, which puts it into words and tables as a document."""
