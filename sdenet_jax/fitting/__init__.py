"""`fit`: what the data decide, a run with its checkpoints, and its result."""
