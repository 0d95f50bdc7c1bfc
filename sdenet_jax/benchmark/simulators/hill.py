"""A gene network with Hill kinetics: measured mRNAs that act through hidden proteins.

With each gene's levels in units of its full expression,

    d mRNA = decay · (transcription − mRNA) dt + noise · √(decay · (transcription + mRNA)) dW
    d protein = protein_decay · (mRNA − protein) dt
    transcription = max(0, basal + perturbation + (1 − basal) · promoter activity)

Each regulator contributes h = pⁿ / (Kⁿ + pⁿ) if it activates and 1 − h if it represses. A promoter
either needs all its regulators (their geometric mean) or adds them up (their mean).
The numbers here define the suites, so changing one changes every score. None is fitted to data.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.simulators.design import Design, Floats, Simulation
from sdenet_jax.errors import InputError


@dataclass(frozen=True, eq=False)
class GeneNetwork:
    """The first five arrays have one entry per link, and the rest one per gene."""

    source: NDArray[np.intp]
    target: NDArray[np.intp]
    activates: NDArray[np.bool_]
    threshold: Floats
    coefficient: Floats
    needs_all: NDArray[np.bool_]
    basal: Floats
    decay: Floats
    protein_decay: Floats
    scale: Floats
    """Full expression, in the units of the measurements."""

    def transcription(self, protein: Floats) -> Floats:
        """(gene,): unperturbed, as a share of the full rate. An unregulated gene is half on."""
        genes = len(self.basal)
        ratio = (protein[self.source] / self.threshold) ** self.coefficient
        effect = np.where(self.activates, ratio, 1.0) / (1 + ratio)
        regulators = np.bincount(self.target, minlength=genes)
        share = 1 / regulators[self.target]
        added = np.bincount(self.target, share * effect, genes)
        joint = np.exp(np.bincount(self.target, share * np.log(effect.clip(1e-300)), genes))
        activity = np.where(regulators == 0, 0.5, np.where(self.needs_all, joint, added))
        return self.basal + (1 - self.basal) * activity

    def steady_state(self, expressed: Floats) -> Floats | None:
        """Where the genes settle, or None if they keep moving. `expressed` is 0 if knocked out."""
        mrna = protein = 0.5 * expressed
        step = 0.1  # Where genes settle does not depend on it.
        for _ in range(3000):  # Ninety times the slowest decay's time scale.
            excess, lag = expressed * self.transcription(protein) - mrna, mrna - protein
            if max(np.abs(excess).max(), np.abs(lag).max()) < 1e-7:
                return mrna
            mrna = mrna + step * self.decay * excess
            protein = protein + step * self.protein_decay * lag
        return None

    def gains(self, level: Floats) -> Floats:
        """(target, source): the target's drift per unit of source at `level`, as measured."""
        nudges = 1e-4 * level * np.eye(len(level))
        change = [self.transcription(level + up) - self.transcription(level - up) for up in nudges]
        slopes = np.transpose(change) / (2e-4 * level)
        return (self.decay * self.scale)[:, None] * slopes / self.scale


def simulation(design: Design, genes: int, knockouts: int) -> Simulation:
    """Each experiment starts at rest and is perturbed in its first half. The last lack a gene."""
    rng, runs = design.dynamics, design.experiments
    expressed, until = np.ones((runs, genes)), (design.points - 1) * design.interval / 2
    expressed[np.arange(runs - knockouts, runs), rng.permutation(genes)[:knockouts]] = 0
    network, wild_type, starts = settled_network(design.network, genes, expressed)
    shifts = np.array([draw_perturbation(rng, network, on) for on in expressed])
    each = zip(starts, expressed, shifts, design.times, strict=True)
    states = np.array([sample_path(rng, network, x, on, by, until, t) for x, on, by, t in each])
    error, background, gross = design.errors(genes, 0.1)
    # The background keeps weakly expressed genes from being measured with perfect precision.
    values = states[..., :genes] * np.exp(error) * 2.5**gross + 0.1 * network.scale * background
    series = design.series("G", np.abs(values), states[..., :0], expressed)
    signs = np.zeros((genes, genes), int)
    signs[network.target, network.source] = np.where(network.activates, 1, -1)
    gains = network.gains(wild_type)
    edges = link_table(series.nodes, signs != 0, sign=signs, gain=gains, direct=0 * signs)
    return Simulation(series, edges, (0.0, until), states=states, genes=network, shifts=shifts)


def settled_network(
    rng: np.random.Generator, genes: int, expressed: Floats
) -> tuple[GeneNetwork, Floats, Floats]:
    """A network, its wild-type steady state, and that of each row of `expressed`."""
    strains, strain = np.unique(np.vstack([np.ones(genes), expressed]), axis=0, return_inverse=True)
    for _ in range(200):
        network = _draw_network(rng, genes)
        levels = [network.steady_state(row) for row in strains]
        if len(network.source) >= genes / 2 and all(level is not None for level in levels):
            steady = np.array(levels)[strain.ravel()]
            return network, steady[0], steady[1:]
    raise InputError(
        f"No network of {genes} genes came to rest in 200 draws. "
        "Use fewer genes or fewer knock-outs."
    )


def draw_perturbation(rng: np.random.Generator, network: GeneNetwork, expressed: Floats) -> Floats:
    """(gene,): shifts of the basal rate, up or down, in 30% of the expressed genes."""
    candidates = np.flatnonzero(expressed)
    count = math.ceil(0.3 * len(candidates))
    shift = np.zeros(len(network.basal))
    sizes = rng.choice([-1.0, 1.0], count) * rng.uniform(0.2, 0.8, count)
    shift[rng.choice(candidates, count, replace=False)] = sizes
    return shift


def sample_path(
    rng: np.random.Generator,
    network: GeneNetwork,
    start: Floats,
    expressed: Floats,
    shift: Floats,
    shift_until: float,
    times: Floats,
    noise: float = 0.04,
) -> Floats:
    """(point, state): the mRNAs and then the proteins, as measured, by fine Euler steps."""
    mrna = protein = start
    path = [np.concatenate([mrna, protein])]
    for begin, gap in zip(times[:-1], np.diff(times), strict=True):
        steps = math.ceil(gap / 0.02)  # Against a fastest decay of 2.
        step = gap / steps
        for index, kick in enumerate(rng.standard_normal((steps, len(start)))):
            perturbed = begin + (index + 0.5) * step < shift_until
            made = expressed * (network.transcription(protein) + perturbed * shift).clip(0)
            protein = protein + step * network.protein_decay * (mrna - protein)
            spread = noise * np.sqrt(step * network.decay * (made + mrna))
            mrna = (mrna + step * network.decay * (made - mrna) + spread * kick).clip(0)
        path.append(np.concatenate([mrna, protein]))
    return np.array(path) * np.tile(network.scale, 2)


def _draw_network(rng: np.random.Generator, genes: int) -> GeneNetwork:
    # Regulators are drawn by a Zipf law, so that a few genes control many.
    influence = 1.0 / (1 + rng.permutation(genes))
    counts = rng.poisson(1.5, genes).clip(max=min(4, genes - 1))
    sources = []
    for gene, count in enumerate(counts):
        weights = influence * (np.arange(genes) != gene)
        sources.append(rng.choice(genes, count, replace=False, p=weights / weights.sum()))
    links = int(counts.sum())
    return GeneNetwork(
        source=np.concatenate(sources),
        target=np.repeat(np.arange(genes), counts),
        activates=rng.random(links) < 0.6,
        threshold=_log_uniform(rng, 0.2, 0.8, links),
        coefficient=rng.uniform(1.0, 4.0, links),
        needs_all=rng.random(genes) < 0.5,
        basal=rng.uniform(0.02, 0.2, genes),
        decay=_log_uniform(rng, 0.3, 1.2, genes),
        protein_decay=_log_uniform(rng, 0.4, 2.0, genes),
        scale=rng.lognormal(0.0, 0.7, genes),
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Floats:
    return np.exp(rng.uniform(math.log(low), math.log(high), count))
