"""Calls Python: objectives, workers, time-outs and solvers."""
