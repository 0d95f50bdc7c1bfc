"""Questions asked of a finished run's draws."""
