"""Measurements other than accuracy: speed, scale, Monte Carlo error and experiment design."""
