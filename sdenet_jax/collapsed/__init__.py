"""The default sampler, from its design to its draws in continuous time."""
