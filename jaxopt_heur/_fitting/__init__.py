"""`fit` and `least_squares`: from a model and data to a plan for the batch, and back to a result."""
