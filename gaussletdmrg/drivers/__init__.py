"""Objects that run a whole calculation, and their plots."""
