"""Measurements of speed, on a CPU and on an accelerator."""
