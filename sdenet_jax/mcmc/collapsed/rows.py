"""The collapsed sampler's move of its rows, beside the other public moves."""

from sdenet_jax.collapsed.moves.rows import build_kernel

__all__ = ["build_kernel"]
