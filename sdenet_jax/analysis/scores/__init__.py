"""One-step forecasts of measurements, by the posterior and by simpler means, and their scores."""
