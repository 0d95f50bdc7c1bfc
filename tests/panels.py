"""Panels simulated exactly: several people who follow one linear system, or one for each group."""

import numpy as np
import pandas as pd
from scipy.linalg import expm, solve_continuous_lyapunov

NODES = list("abcde")
UNLINKED = np.diag([-0.5, -0.7, -0.4, -0.9, -0.6])
# a → b ⊣ c, and d → e. Rows are targets.
LINKED = UNLINKED + 0.6 * np.diag([1, -1, 0, 1], -1)
SWITCHED_OFF = LINKED * (np.arange(25).reshape(5, 5) != 5)
"""Without a → b."""


def person(random, drift, points, noise=0.05):
    flow, settled = expm(drift), solve_continuous_lyapunov(drift, -np.eye(len(drift)))
    kicks = random.multivariate_normal(0 * drift[0], settled - flow @ settled @ flow.T, points)
    path = [random.multivariate_normal(0 * drift[0], settled)]
    for kick in kicks[1:]:
        path.append(flow @ path[-1] + kick)
    return path + random.normal(0, noise, (points, len(drift)))


def own_levels(random, people, spread, nodes=5):
    """Correlated between the nodes, as they are among people, so that they could pass for links."""
    return spread * (
        0.8 * random.normal(size=(people, 1)) + 0.6 * random.normal(size=(people, nodes))
    )


def panel(seed, drifts=(LINKED,), people=10, points=40, spread=0.0):
    """So many `people` for each drift. With several drifts, a column `arm` tells them apart."""
    random, tables = np.random.default_rng(seed), []
    levels = own_levels(random, people * len(drifts), spread, len(drifts[0]))
    for index, level in enumerate(levels):
        values = level + person(random, drifts[index // people], points)
        table = pd.DataFrame(values, columns=list("abcdefghij")[: len(level)])
        table.insert(0, "time", np.arange(points))
        table.insert(0, "subject", f"p{index}")
        tables.append(table.assign(arm="xyz"[index // people]) if len(drifts) > 1 else table)
    return pd.concat(tables, ignore_index=True)


def centred(table, by="subject", nodes=NODES):
    return table.assign(**table[nodes] - table.groupby(by)[nodes].transform("mean"))


WEIGHTS = np.diag([0.3, 0.35, 0.25, 0.3, 0.4]) + np.diag([0.3, -0.25, 0, 0.25], -1)
"""From one beep to the next: a → b ⊣ c, and d → e."""
PRECISION = np.eye(5)
PRECISION[[0, 2, 1, 3, 3, 4], [2, 0, 3, 1, 4, 3]] = np.repeat([-0.35, 0.3, -0.25], 2)
"""Of a beep's surprises, so minus their partial correlations."""


def diary(seed, people=40, days=20, varying=0.1):
    """Six beeps a day, a fifth of them missed. Also each person's own (target, source) gains."""
    random, noise, tables, gains = np.random.default_rng(seed), np.linalg.inv(PRECISION), [], {}
    kept = WEIGHTS.diagonal()[:, None]
    for index, level in enumerate(own_levels(random, people, 1.5)):
        own = WEIGHTS + varying * random.normal(size=(5, 5)) * (np.tril(WEIGHTS, -1) != 0)
        beeps = random.multivariate_normal(0 * level, noise, (16, days))
        for beep in range(1, 16):
            beeps[beep] += beeps[beep - 1] @ own.T
        rows = pd.MultiIndex.from_product([[f"p{index}"], range(1, days + 1), range(1, 7)])
        values = level + beeps[-6:].swapaxes(0, 1).reshape(-1, 5)
        values[random.random(len(values)) < 0.2] = np.nan
        tables.append(pd.DataFrame(values, rows.set_names(["person", "day", "beep"]), NODES))
        gains[f"p{index}"] = own * -np.log(kept) / (1 - kept)
    return pd.concat(tables).reset_index(), gains
