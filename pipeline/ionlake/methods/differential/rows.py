"""Summaries of rows with missing values. Unlike NumPy's, they give NaN for an empty row without a warning."""

import numpy as np
from jaxtyping import Float, Int


def quotient(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, giving NaN where the denominator is not positive."""
    quotients: np.ndarray = numerator / np.where(denominator > 0, denominator, np.nan)
    return quotients


def count(values: Float[np.ndarray, "row value"]) -> Int[np.ndarray, " row"]:
    counts: np.ndarray = np.count_nonzero(~np.isnan(values), axis=1)
    return counts


def mean(values: Float[np.ndarray, "row value"]) -> Float[np.ndarray, " row"]:
    return quotient(values.sum(axis=1, dtype=np.float64, where=~np.isnan(values)), count(values))


def median(values: Float[np.ndarray, "row value"]) -> Float[np.ndarray, " row"]:
    ordered, counts, rows = np.sort(values, axis=1), count(values), np.arange(len(values))
    medians: np.ndarray = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return medians
