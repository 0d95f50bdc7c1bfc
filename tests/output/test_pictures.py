from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

from sdenet_jax.errors import InputError
from sdenet_jax.output.pictures.network import network
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.results import plots
from tests.analysis.synthetic import CHAIN, make_run, sparse_system, with_causes

NAMES = (r"$\frac$", "<b>", "β")
POSTERIOR = Posterior.from_run(make_run(names=NAMES, spread=0.1, process_variance=1))


def test_an_arrow_ends_at_its_target_and_its_head_shows_the_sign():
    picture = network(NAMES, POSTERIOR.edges())
    centres = np.array([box.centre for box in picture.boxes])
    assert {(a.source, a.target): len(a.head) for a in picture.arrows} == {
        NAMES[:2]: 3,
        NAMES[1:]: 4,
    }
    for arrow in picture.arrows:
        assert NAMES[np.linalg.norm(centres - arrow.head[0], axis=1).argmin()] == arrow.target


def test_a_gain_that_may_have_either_sign_is_not_drawn_with_one():
    posterior = Posterior.from_run(make_run(CHAIN, names=NAMES, spread=3))
    edges = posterior.edges()
    assert edges.sign[edges.selected == 1].abs().tolist() == [1, 1]
    assert {arrow.colour for arrow in network(NAMES, edges).arrows} == {"#66727f"}
    raises, lowers, _ = plots.plot_probabilities(posterior, ax=Figure().subplots()).images
    assert raises.get_array().mask.all() and lowers.get_array().mask.all()


@pytest.mark.parametrize("size", [2, 12, 13, 100])
@pytest.mark.parametrize("name", ["G{}", "a_very_long_gene_name_{}"])
def test_no_two_nodes_overlap(size, name):
    names = tuple(map(name.format, range(size)))
    edges = Posterior.from_run(make_run(*sparse_system(size), names=names, points=2)).edges()
    boxes = network(names, edges).boxes
    assert len({box.label for box in boxes}) > 0.9 * size
    for a, b in combinations(boxes, 2):
        assert (np.abs(a.centre - b.centre) > (a.size + b.size) / 2).any()


@pytest.mark.parametrize(("size", "grid"), [(3, 0), (12, 0), (25, 0), (60, 0), (16, 4)])
def test_no_arrow_passes_through_a_box_that_it_does_not_join(size, grid):
    run = with_causes(make_run(*sparse_system(size, 3, degree=2.5), points=2, draws=2))
    run.causes.probability[:] = 0.9
    posterior = Posterior.from_run(run)
    rows = {name: divmod(k, grid) for k, name in enumerate(posterior.nodes)} if grid else None
    picture = plots.network_of(posterior, rows, None)
    assert [box.kind for box in picture.boxes][-5:] == ["input"] * 3 + ["cause"] * 2
    for arrow in picture.arrows:
        fine = np.linspace(arrow.line[:-1], arrow.line[1:], 50).reshape(-1, 1, 2)
        others = [box for box in picture.boxes if box.name not in (arrow.source, arrow.target)]
        centres, sizes = np.array([(box.centre, box.size) for box in others]).swapaxes(0, 1)
        assert (np.abs(np.vstack([fine, arrow.head[:, None]]) - centres) > sizes / 2).any(-1).all()


@pytest.mark.parametrize(
    ("plot", "arguments", "text"),
    [
        (plots.plot_network, (), NAMES[0]),
        (plots.plot_probabilities, (), NAMES[0]),
        (plots.plot_trajectory, (NAMES[0], "run 2"), NAMES[0]),
        (plots.plot_impulse_response, NAMES[:2], NAMES[0]),
        (plots.plot_response_curve, NAMES[:2], f"level of {NAMES[0]}"),
        (plots.plot_effect, ("u0", NAMES[0]), "time after the step (h)"),
        (plots.plot_variance_shares, (NAMES[1],), NAMES[0]),
        (plots.plot_residuals, (), "residual"),
        (plots.plot_traces, (), "log density"),
        (plots.plot_chain_agreement, (), "one chain"),
    ],
)
def test_plots_draw_on_the_given_axes_and_keep_names_as_text(plot, arguments, text):
    figure = Figure()
    ax = figure.subplots()
    assert plot(POSTERIOR, *arguments, ax=ax) is ax
    figure.draw_without_rendering()
    assert any(text in each.get_text() for each in ax.findobj(lambda a: hasattr(a, "get_text")))


def centres(picture):
    return {
        box.name: box.centre.tolist() for box in picture.boxes if box.kind in ("node", "unlinked")
    }


@pytest.mark.parametrize("size", [4, 16])
def test_positions_fix_the_layout_across_fits(size):
    drift, drive = sparse_system(size)
    one = Posterior.from_run(make_run(drift, drive, points=2))
    other = Posterior.from_run(make_run(drift.T[1:, 1:], drive[1:], points=2))
    own = plots.network_positions(one)
    assert centres(plots.network_of(one, own, None)) == centres(plots.network_of(one, None, None))
    shared = plots.network_positions(other, one)
    whole, part = (centres(plots.network_of(each, shared, None)) for each in (one, other))
    assert len(whole) == size and part == {name: whole[name] for name in other.nodes}


def test_positions_in_any_unit_are_scaled_to_fit_and_point_up():
    for unit in (1e-3, 1e6):
        given = dict(zip(NAMES, unit * np.array([[0, 0], [1, 0], [0, 1]]), strict=True))
        drawn = list(centres(plots.network_of(POSTERIOR, given, None)).values())
        np.testing.assert_allclose(drawn, [[0, 0], [400, 0], [0, -400]])
    for last, message in (((0, 0), "too close"), ((np.nan, 1), "finite"), ((1, 2, 3), "finite")):
        with pytest.raises(InputError, match=message):
            plots.network_of(POSTERIOR, given | {NAMES[2]: last}, None)


@pytest.mark.parametrize(
    ("without", "gone"),
    [
        (None, set()),
        ("causes", {"common cause"}),
        ("inputs", {"input"}),
        ("unsettled", {"unsettled"}),
        (["unselected"], {"not selected", "probability 0.30", "sign unclear"}),
    ],
)
def test_the_legend_names_the_marks_that_are_drawn(without, gone):
    run = with_causes(make_run())
    run.links.probability[0, 2], run.links.monte_carlo_error[1, 0] = 0.3, 0.1
    posterior = Posterior.from_run(run)
    ax = plots.plot_network(posterior, ax=Figure().subplots(), without=without)
    marks = {"raises", "lowers", "sign unclear", "not selected", "unsettled", "common cause"}
    marks |= {"input", "probability 0.30", "probability ≥ 0.99"}
    assert {text.get_text() for text in ax.get_legend().get_texts()} == marks - gone
    assert ("?" in [text.get_text() for text in ax.texts]) == (without != "unsettled")


def test_no_path_is_drawn_through_a_long_pause():
    run = make_run(experiments=1)
    run.trajectories.time[31:] += 100
    ax = plots.plot_trajectory(Posterior.from_run(run), "x0", ax=Figure().subplots())
    assert [len(line.get_xdata()) for line in ax.lines[:-1]] == [31, 25]


def test_plots_show_the_posteriors_numbers():
    ax = plots.plot_trajectory(POSTERIOR, "β", "run 2", ax=Figure().subplots())
    measured = POSTERIOR.residuals().query("node == 'β' and experiment == 'run 2'")
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), measured[["time", "measured"]])
    raises, lowers, _ = plots.plot_probabilities(POSTERIOR, ax=Figure().subplots()).images
    assert raises.get_array()[3, 0] == raises.get_array()[0, 1] == lowers.get_array()[1, 2] == 0.99
    with pytest.raises(InputError, match="no node named"):
        plots.plot_trajectory(POSTERIOR, "b")
