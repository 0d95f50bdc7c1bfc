"""One small system, a → b → c and d → e, as each habit of recording writes it down."""

import numpy as np
import pandas as pd
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.signal import butter, sosfiltfilt

LINKS = {("a", "b"), ("b", "c"), ("d", "e")}
NAMES = list("abcde")


def system(seed, rows, links=LINKS, dose=None):
    """Simulated exactly. A dose, if any, is held over each interval and has a gain of 1 on a."""
    random, drift = np.random.default_rng(seed), -0.4 * np.eye(5)
    for source, target in links:
        drift[NAMES.index(target), NAMES.index(source)] = 0.6
    flow, spread = (
        expm(drift),
        solve_continuous_lyapunov(drift, -np.diag([0.8, 0.25, 0.1, 0.8, 0.25])),
    )
    shocks = random.multivariate_normal(np.zeros(5), spread - flow @ spread @ flow.T, rows)
    if dose is not None:
        shocks += np.outer(dose, np.linalg.solve(drift, flow - np.eye(5))[:, 0])
    states = [random.multivariate_normal(np.zeros(5), spread)]
    for shock in shocks[:-1]:
        states.append(flow @ states[-1] + shock)
    table = pd.DataFrame(states + 0.03 * random.normal(size=(rows, 5)), columns=NAMES)
    return table.rename_axis("time")


def refreshed(column, every, phase=0):
    return column.where((column.index % every == phase) | (column.index == 0)).ffill()


def period_means(seed):
    table = system(seed, 240)
    means = table.groupby(table.index // 3).transform("mean").iloc[::3]
    dates = pd.date_range("2001-01-01", periods=240, freq="MS", name="time")
    return table.assign(b=means.b, e=means.e).set_axis(dates), LINKS


def near_duplicate(seed, noise=0.05):
    table = system(seed, 150)
    second = table.a + noise * np.random.default_rng([seed, 1]).normal(size=150)
    return table.assign(e=second), LINKS - {("d", "e")}


def forward_filled(seed):
    table = system(seed, 200)
    return table.assign(a=refreshed(table.a, 4), d=refreshed(table.d, 4)), LINKS


def polled_too_fast(seed):
    phases = iter(np.random.default_rng([seed, 1]).integers(4, size=5))
    return system(seed, 320).apply(lambda column: refreshed(column, 4, next(phases))), LINKS


def band_passed(seed, band=(0.02, 0.16), order=4, rows=200):
    table, sections = system(seed, rows, links=()), butter(order, band, "band", fs=1, output="sos")
    return table.apply(lambda column: sosfiltfilt(sections, column)).round(6), set()


def average_reference(seed):
    table = system(seed, 300)
    return table.sub(table.mean(axis=1), axis=0).round(6), LINKS


def dose_at_changes(seed, levels=(0, 2, 5)):
    dose = pd.Series(np.random.default_rng([seed, 1]).choice(levels, 30).repeat(10), dtype=float)
    return system(seed, 300, {("d", "e")}, dose).assign(dose=dose.where(dose.diff() != 0))
