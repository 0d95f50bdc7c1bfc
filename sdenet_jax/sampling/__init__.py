"""The loop over chunks of sweeps, its tallies and its stopping, for any sampler."""
