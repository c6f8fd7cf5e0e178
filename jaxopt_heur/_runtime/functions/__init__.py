"""Makes a user's function safe to compile: traces it, and holds the trace to real calls."""
