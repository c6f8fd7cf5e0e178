"""Compiles searches, and places them on cores and devices."""
