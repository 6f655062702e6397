"""The simulator behind `tk.simulate`."""
