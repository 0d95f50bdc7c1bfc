"""The collapsed sampler's move of its hyperparameters, beside the other public moves."""

from sdenet_jax.collapsed.moves.hyperparameters import build_kernel

__all__ = ["build_kernel"]
