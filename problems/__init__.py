"""The two-fluid problem, and running it."""
