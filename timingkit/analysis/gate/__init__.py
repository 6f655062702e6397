"""The one judge of requirements, for reports, comparisons and the steps of a capacity test."""
