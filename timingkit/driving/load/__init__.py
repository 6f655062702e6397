"""Applies load to any callable, for tk.load.run and for each step of a search."""
