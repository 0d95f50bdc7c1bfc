"""Time series from networks whose links are known. Its keywords are also the command's flags."""

import math
from numbers import Integral
from typing import TYPE_CHECKING

from sdenet_jax.errors import InputError

if TYPE_CHECKING:
    from sdenet_jax.benchmark.simulators.design import Simulation


def simulate(
    network: str = "random",
    *,
    nodes: int = 10,
    hidden: int | None = None,
    points: int | None = None,
    experiments: int | None = None,
    interval: float = 1.0,
    irregular: bool = False,
    inputs: bool | None = None,
    snr: float | None = None,
    measurement_variance: float | None = None,
    missing: float = 0.0,
    outliers: float = 0.0,
    weak_links: bool = False,
    blocks: int | None = None,
    knockouts: int = 0,
    trouble: str | None = None,
    seed: int = 0,
) -> "Simulation":
    """Draw a network and measure it.

    Args:
        network: `random` or `ring`, which are linear, or `hill`, a gene network.
        nodes: How many nodes are measured.
        hidden: How many are not; half of `nodes` by default. Linear only.
        points: Measurements per experiment; 100 by default, and 21 for `hill`.
        experiments: Recordings of the same network; 1 by default, and 5 for `hill`.
        interval: The mean time between measurements.
        irregular: Draw each gap between 0.25 and 1.75 intervals.
        inputs: Drive each measured node by a recorded Wiener process (the default). Linear only.
        snr: The process variance is 10^(-snr/10); 10 dB by default, 0 without inputs. Linear only.
        measurement_variance: 0.001 by default. For `hill` it is relative to the squared level,
            and 0.01 by default.
        missing: The share of node values that are lost.
        outliers: The share of node values that are grossly wrong.
        weak_links: Lift the lower bound of 0.5 on the weights. Linear only.
        blocks: Independent networks shuffled together; one per 100 nodes by default. Linear only.
        knockouts: In each of the last so many experiments, another gene is absent. `hill` only.
        trouble: One way of breaking the model, such as `season` or `batch`. Linear only. There
            are then no inputs, and the measurement noise is by default 5% of each node's spread.
        seed: The same seed gives the same data.

    Returns:
        The measurements as `series`, the true links as `edges`, and the network itself.
    """
    # Only now, since `sdenet --help` reads the above and should not wait for NumPy.
    from sdenet_jax.benchmark.simulators import hill, linear
    from sdenet_jax.benchmark.simulators.design import Design
    from sdenet_jax.benchmark.simulators.paths import TROUBLES

    _require(network in ("random", "ring", "hill"), "network", network, "random, ring or hill")
    is_hill, is_ring = network == "hill", network == "ring"
    points = (21 if is_hill else 100) if points is None else points
    experiments = (5 if is_hill else 1) if experiments is None else experiments
    _require_count("nodes", nodes, 2)
    _require_count("points", points, 2)
    _require_count("experiments", experiments, 1)
    _require_count("seed", seed, 0)
    _require(0 < interval < math.inf, "interval", interval, "a positive number")
    variance = measurement_variance
    _require(0 <= (variance or 0) < math.inf, "measurement_variance", variance, "0 or more")
    for name, share in (("missing", missing), ("outliers", outliers)):
        _require(0 <= share < 1, name, share, "a share from 0 to below 1, such as 0.1")

    design = Design(seed, experiments, points, interval, irregular, variance, missing, outliers)
    if is_hill:
        linear_only = {"hidden": hidden, "snr": snr, "blocks": blocks, "trouble": trouble}
        linear_only |= {"inputs": inputs or None, "weak_links": weak_links or None}
        for name, value in linear_only.items():
            _require(value is None, name, value, "it only for a random or ring network")
        _require_count("knockouts", knockouts, 0, min(nodes, experiments))
        return hill.simulation(design, nodes, knockouts)

    _require(knockouts == 0, "knockouts", knockouts, "it only for a hill network")
    _require(trouble in (None, *TROUBLES), "trouble", trouble, " or ".join(TROUBLES))
    _require(not (inputs and trouble), "inputs", inputs, "inputs or a trouble, not both")
    inputs = trouble is None and (inputs is None or inputs)
    snr = (10.0 if inputs else 0.0) if snr is None else snr
    _require(abs(snr) <= 200, "snr", snr, "decibels between -200 and 200")
    hidden = nodes // 2 if hidden is None else hidden
    _require_count("hidden", hidden, 0, nodes if is_ring else math.inf)
    # Larger random networks are hardly ever stable.
    blocks = (1 if is_ring else math.ceil(nodes / 100)) if blocks is None else blocks
    _require_count("blocks", blocks, 1, nodes // 2)
    drift, members = linear.draw_network(design.network, is_ring, nodes, hidden, blocks, weak_links)
    return linear.simulation(design, drift, members, nodes, inputs, 10 ** (-snr / 10), trouble)


def _require(holds: bool, name: str, value: object, remedy: str) -> None:
    if not holds:
        raise InputError(f"Cannot simulate with {name} = {value!r}. Give {remedy}.")


def _require_count(name: str, value: int, least: int, most: float = math.inf) -> None:
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    holds = isinstance(value, Integral) and least <= int(value) <= most
    _require(holds, name, value, f"a whole number {bounds}")
