"""A run's draws, summed up as tables and verdicts."""
