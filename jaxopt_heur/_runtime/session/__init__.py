"""What one call keeps while it runs: results so far, progress and checkpoints."""
