"""From two sides to the content of a comparison."""
