"""The path samplers' chains, as `fit` starts, tunes and runs them."""
