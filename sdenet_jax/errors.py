"""The errors that sdenet_jax raises on purpose."""


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the place and the remedy."""


class NumericalError(ArithmeticError):
    """The computation broke down, so there is no result to trust."""


class LostHostError(ConnectionError):
    """A run over several processes lost one of them."""
