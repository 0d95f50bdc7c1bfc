"""The sizes of a default run. `sdenet check` reads them too, and does without JAX."""

PATH_CHAINS, COLLAPSED_CHAINS = 4, 16
"""How many start at a time."""
ACCELERATOR_CHAINS, MOST_ACCELERATOR_CHAINS = 64, 256
"""The same on an accelerator, whose time hardly grows with them, and how many there may be."""
COLLAPSED_SWEEPS = 200
"""Of a chain. Chains that disagree by then keep to rival explanations, so more are better."""
COLLAPSED_CHUNK, COLLAPSED_WARMUP = 25, 75
PATH_CHUNK, PATH_WARMUP, PATH_FIRST_STOP, PATH_SWEEPS = 25, 150, 350, 1000
"""In fast sweeps of a chain. Eight chunks after warm-up are the fewest that estimate an error."""
ADDS_CHAINS_UP_TO = 32
"""Sources of a path. With more, chains share a guide that newcomers lack, and large tables."""
ENOUGH_CHAINS = 112
"""With more than a hundred, no probability's standard error between chains can be above 0.05."""
MOST_COLLAPSED_VARIABLES = 63
"""With more, `auto` samples the path, whose sweep does not grow as the nodes squared."""
