"""Running and tallying the chains of any engine."""
