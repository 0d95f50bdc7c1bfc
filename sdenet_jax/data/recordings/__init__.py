"""Stage 4: tables to recordings, and recordings to a checked `TimeSeries`."""
