"""No two draws share a random stream. `jax_debug_key_reuse` lets a split key be folded too."""

from collections import defaultdict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Literal, jaxprs_in_params

import sdenet_jax as sn
from sdenet_jax.collapsed import chunk as collapsed_chunk
from sdenet_jax.sampling.chunk import Span
from tests.support import make_series, with_steady_states

KEY = jax.random.key(0)


def is_key(variable):
    return jnp.issubdtype(variable.aval.dtype, jax.dtypes.prng_key)


def collect_uses(jaxpr, arguments, uses, form, loops=0):
    """Note what is done to each key. A key is named by its origin, and the loops around that."""
    names = defaultdict(lambda: None, zip(jaxpr.invars, arguments, strict=True))

    def name(variable):
        if isinstance(variable, Literal):
            return int(variable.val) if np.issubdtype(variable.aval.dtype, np.integer) else None
        if names[variable] is None:
            names[variable] = object(), loops
        return names[variable]

    for equation in jaxpr.eqns:
        kind, params = equation.primitive.name, equation.params
        given = [name(each) for each in equation.invars]
        results, inner = [], list(jaxprs_in_params(params))
        if params.get("branches_platforms"):  # A device runs only its own form.
            inner = [inner[form]]
        if kind in ("squeeze", "reshape", "broadcast_in_dim", "convert_element_type"):
            results = given
        elif kind == "slice" and is_key(equation.invars[0]):
            results = [((given[0][0], params["start_indices"]), given[0][1])]
        elif kind == "random_fold_in":
            uses[given[0]].append(given[1] if isinstance(given[1], int) else "counter")
        elif kind in ("random_split", "random_bits", "random_gamma", "random_unwrap"):
            uses[given[0]] += ["consumed"] * (1 + (loops > given[0][1]))
        elif kind in ("scan", "while"):
            body = params.get("jaxpr") or params["body_jaxpr"]
            constants = given[params.get("cond_nconsts", 0) :][: len(body.jaxpr.invars)]
            count = params.get("num_consts", params.get("body_nconsts"))
            fresh = [None] * (len(constants) - count)
            collect_uses(body.jaxpr, constants[:count] + fresh, uses, form, loops + 1)
        else:
            for each in inner:
                results = collect_uses(
                    each, given[len(given) - len(each.invars) :], uses, form, loops
                )
            assert inner or kind == "unstack" or not any(map(is_key, equation.invars)), kind
        names |= dict(zip(equation.outvars, results, strict=False))
    return [name(each) for each in jaxpr.outvars]


def shared_keys(function, *arguments):
    """The uses of each key that is consumed and also used again, or folded twice alike."""
    jaxpr, uses = jax.make_jaxpr(function)(*arguments).jaxpr, defaultdict(list)
    for form in (0, -1):  # The keys are named anew each time.
        collect_uses(jaxpr, [None] * len(jaxpr.invars), uses, form)
    assert uses
    return [
        each
        for each in uses.values()
        if len(set(each)) < len(each) or ("consumed" in each and len(each) > 1)
    ]


def split_and_folded(key):
    first, _ = jax.random.split(key)
    return jax.random.normal(first) + jax.random.normal(jax.random.fold_in(key, 3))


def drawn_twice(key):
    keys = jax.random.split(key)
    return jax.random.normal(keys[1]) + jax.jit(jax.random.gamma)(keys[1], 2.0)


def folded_alike(key):
    return sum(jax.random.normal(jax.random.fold_in(key, 3)) for _ in range(2))


def drawn_in_a_loop(key):
    return jax.lax.fori_loop(0, 3, lambda _, total: total + jax.random.normal(key), 0.0)


@pytest.mark.parametrize("fault", [split_and_folded, drawn_twice, folded_alike, drawn_in_a_loop])
def test_a_planted_fault_is_caught(fault):
    assert len(shared_keys(fault, KEY)) == 2  # Once in each form.


@pytest.mark.parametrize("sampler", ["fast", "paper"])
def test_a_path_chain_from_its_start_shares_no_key(sampler):
    series = with_steady_states(make_series()) if sampler == "fast" else make_series()
    model = sn.Model.from_series(series, refine=2, noise="heavy", slots=3)
    assert not shared_keys(lambda key: sn.warm_up(model, key, sampler=sampler), KEY)


def test_a_collapsed_chain_from_its_start_shares_no_key():
    model = sn.CollapsedModel.from_series(make_series([range(30)]))
    position = jax.eval_shape(model.initial_position, KEY)
    chain = collapsed_chunk.Chain(position, np.zeros(2, "u4"), model.power)
    span = Span(*np.zeros(4, np.int32))
    assert not shared_keys(lambda *each: collapsed_chunk.run_chunk(*each, 5), model, chain, span)
