"""The sizes of a default run. `sdenet check` reads them too, and does without JAX."""

PATH_CHAINS, COLLAPSED_CHAINS = 4, 16
"""How many start at a time."""
COLLAPSED_SWEEPS = 200
ENOUGH_CHAINS = 112
"""With more than a hundred, no probability's standard error between chains can be above 0.05."""
MOST_COLLAPSED_VARIABLES = 63
"""With more, `auto` samples the path, whose sweep does not grow as the nodes squared."""
