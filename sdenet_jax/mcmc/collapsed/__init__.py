from functools import partial

from sdenet_jax.lazy import submodule

__getattr__ = partial(submodule, __name__)
