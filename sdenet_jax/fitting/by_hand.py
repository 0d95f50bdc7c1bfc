"""For chains that are driven by hand: the model that `fit` would build, a start, and the links."""

import dataclasses
import math
from typing import Any, Unpack

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import NDArray

from sdenet_jax.collapsed.chunk import warm_up_collapsed
from sdenet_jax.collapsed.model import CollapsedModel
from sdenet_jax.collapsed.moves.rows import RowsInfo
from sdenet_jax.core.moves import Moves, State, checked_moves
from sdenet_jax.core.options import check_choice, check_count
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.fitting.fit import with_defaults
from sdenet_jax.fitting.from_draws import run_from_draws
from sdenet_jax.fitting.study import Study, read_study
from sdenet_jax.mcmc import slot_gibbs
from sdenet_jax.mcmc.chains.engine import usual_warm_up
from sdenet_jax.mcmc.chains.warm_up import warm_up_path
from sdenet_jax.mcmc.sweep import SAMPLERS, SweepInfo
from sdenet_jax.options import FitOptions
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.path.model import Model
from sdenet_jax.sampling.sizes import COLLAPSED_WARMUP
from sdenet_jax.sampling.starts import checked_positions


@dataclasses.dataclass(frozen=True)
class Prepared:
    """What `prepare` gives."""

    model: Model | CollapsedModel
    """With the evidence that counts."""
    _study: Study

    @property
    def levels(self) -> NDArray:
        """The collapsed chains of `fit` sample `model.tempered(level)` for these in turn."""
        return self._study.powers() / self._study.evidence.power

    @property
    def series(self) -> TimeSeries:
        """As the model sees it: without own levels and seasons, and with inputs for groups."""
        return self._study.sampled

    def posterior(self, positions: Any, info: Any = None) -> Posterior:
        """Like `Posterior.from_draws`, in terms of the data that `prepare` was given."""
        run = run_from_draws(self.model, self.series, positions, info, self._study)
        return Posterior.from_run(run)


def prepare(data: Any, **options: Unpack[FitOptions]) -> Prepared:
    """The model that `fit(data, **options)` would sample, in the precision that JAX is set to.

    Unlike `from_series`, it decides all that `fit` does: the sampler, own levels, seasons, the
    timing and the evidence.
    """
    precision: Any = {"precision": jax.dtypes.canonicalize_dtype(float).name}
    study = read_study(data, with_defaults(options | precision))
    engine = study.engine()
    model = engine.whole_model(study.evidence.power)
    return Prepared(
        jax.tree.map(jnp.asarray, model), dataclasses.replace(study, settings=engine.settings)
    )


def warm_up(
    model: Model | CollapsedModel,
    key: PRNGKeyArray,
    *,
    sampler: str | None = None,
    sweeps: int | None = None,
    start: Any = None,
    moves: Moves = None,
) -> tuple[State, Any]:
    """A started chain and its tuning, for `mh_within_pcg(model, sampler, tuning)`.

    It searches for likely links, starts near them, and adapts the step sizes. For a collapsed model
    it lets the evidence rise to the whole, and the tuning is None. Each key gives another start. It
    works under `jit`, and under `vmap` over keys or over models.

    Args:
        model: The posterior.
        key: A JAX random key.
        sampler: For the path model, `fast`, the default, or `paper`.
        sweeps: How long: by default 150, 600 for the paper's sampler and 75 for the collapsed one.
        start: A position to start at instead.
        moves: Further moves of each sweep, each a `move(key, state, model) -> (state, info)`.
    """
    check_choice("sampler", sampler, SAMPLERS if isinstance(model, Model) else ("collapsed",))
    check_count("sweeps", sweeps, least=4)
    moves = checked_moves(moves)
    start = None if start is None else checked_positions("start", start, model, axes=0)
    if isinstance(model, CollapsedModel):
        sweeps = sweeps or COLLAPSED_WARMUP
        return warm_up_collapsed(model, key, start, sweeps=sweeps, moves=moves), None
    chunk, usual = usual_warm_up(sampler := sampler or "fast")
    sweeps = sweeps or usual
    static = {"sampler": sampler, "chunk": min(chunk, sweeps // 2), "sweeps": sweeps}
    return warm_up_path(model, key, start, moves=moves, **static)


def link_probability(
    model: Model | CollapsedModel, info: SweepInfo | RowsInfo
) -> Float[Array, "target source"]:
    """Each link's posterior probability: the paper's (51), from conditional probabilities.

    Args:
        model: The posterior that was sampled.
        info: As a scan stacked it. All leading axes are averaged, so chains are pooled unless this
            too is under `vmap`.

    Returns:
        (target, source). Sources are the nodes, the inputs and, in the path model, the constant.
    """
    if isinstance(info, RowsInfo):
        return info.link_probability.reshape(-1, model.nodes, model.sources).mean(0)
    links = info.links
    blank = jnp.zeros((model.nodes, model.sources), links.probability.dtype)
    total = slot_gibbs.add_probabilities(blank, links)
    return jnp.minimum(total / math.prod(links.probability.shape[:-2]), 1)
