"""The load generator behind `tk.load`."""
