"""The paper's formulas as printed: dense, in NumPy, and with a = 1."""

import numpy as np

KERNELS = {
    "tc": lambda t, s, b: b[0] ** np.maximum(t, s),
    "dc": lambda t, s, b: b[0] ** ((t + s) / 2) * b[1] ** np.abs(t - s),
    "ss": lambda t, s, b: (
        b[0] ** (t + s + np.maximum(t, s)) / 2 - b[0] ** (3 * np.maximum(t, s)) / 6
    ),
}


def kernel_matrix(name, times, other_times, beta):
    return KERNELS[name](np.array(times)[:, None], np.array(other_times), beta)


def phi(y, step, lags):
    """One source's block of Φ in one experiment, with the earliest row first."""
    y_hat = y + step * (np.cumsum(y) - y)
    stacked = [[y_hat[i - k] if k <= i else 0 for k in range(1, lags + 1)] for i in range(len(y))]
    return np.diff(stacked, axis=0)


def pseudo_point_covariance(name, lags, points, beta):
    """Of w = D w^D, where D = K^RD (K^DD)⁻¹."""
    among = kernel_matrix(name, points, points, beta)
    spread = kernel_matrix(name, lags, points, beta) @ np.linalg.inv(among)
    return spread @ among @ spread.T


def printed_log_evidence(change, design, covariance, variance, step):
    """The factor that each side of the printed switch ratio has for its network."""
    matrix = variance * np.linalg.inv(covariance) + step * design.T @ design
    projection = design.T @ change
    fit = projection @ np.linalg.solve(matrix, projection) / variance
    return (fit - np.linalg.slogdet(matrix)[1] - np.linalg.slogdet(covariance)[1]) / 2
