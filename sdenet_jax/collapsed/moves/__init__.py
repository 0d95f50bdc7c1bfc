"""The kernels of the collapsed sampler's sweep."""
