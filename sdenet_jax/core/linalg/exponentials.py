"""Matrix exponentials on the host, for the filters and for the results that replay them."""

import numpy as np


def exponentials(matrices: np.ndarray) -> np.ndarray:
    """Of a stack of small matrices, by a Taylor series and repeated squaring.

    SciPy's `expm` takes them one by one through threaded LAPACK, which on a busy machine is
    hundreds of times slower.
    """
    norm = np.abs(matrices).sum(-1).max(initial=1e-3)
    squarings = max(0, int(np.log2(norm)) + 2)
    small = matrices / 2.0**squarings
    flow = identity = np.eye(matrices.shape[-1])
    for order in range(16, 0, -1):
        flow = identity + small @ flow / order
    for _ in range(squarings):
        flow = flow @ flow
    return flow
