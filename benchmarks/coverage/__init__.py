"""How often the intervals hold the truth. `make validate` runs these, and the tests run small slices."""
