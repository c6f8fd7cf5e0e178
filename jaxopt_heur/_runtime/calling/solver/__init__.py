"""Runs a `Solver`: evaluates, counts and stops its calls, and spreads its runs over the cores."""
