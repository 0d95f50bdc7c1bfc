"""What the inferred system does: forecasts, responses and steady states."""
