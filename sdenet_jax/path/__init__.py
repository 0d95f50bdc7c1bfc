"""The model with a sampled path. Its moves are in `sdenet_jax.mcmc`."""
