"""Weighted least squares for many rows at once, each with its own weights and missing values."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# Missing values leave some rows' equations singular. A slight ridge keeps them solvable, and what then rests on the
# ridge alone shows by its size.
RIDGE = 1e-13
SINGULAR = 1e-9
CELLS = 500_000  # of one batch of rows


class LinearModel(NamedTuple):
    """Values are `coefficients @ columns` plus one level for each stratum, such as a subject.

    Strata are eliminated by centring, so thousands of them cost no more than an intercept.
    """

    columns: Float[np.ndarray, "coefficient sample"]
    strata: Int[np.ndarray, " sample"]  # all the same for a plain intercept
    contrasts: Float[np.ndarray, "contrast coefficient"]


class Fit(NamedTuple):
    estimates: Float[np.ndarray, "row contrast"]  # NaN where a row's values do not determine the contrast
    unscaled: Float[np.ndarray, "row contrast"]  # the variance of an estimate, over the residual variance
    residual_variance: Float[np.ndarray, " row"]  # of a value of weight 1; NaN without degrees of freedom
    df: Int[np.ndarray, " row"]


def fit(model: LinearModel, values: Float[np.ndarray, "row sample"], weights: Float[np.ndarray, "row sample"]) -> Fit:
    """Fit every row to its values that are not NaN."""
    order = np.argsort(model.strata, kind="stable")
    model = LinearModel(model.columns[:, order], model.strata[order], model.contrasts)
    step = max(1, CELLS // ((len(model.columns) + 1) * len(order)))
    batches = [slice(first, first + step) for first in range(0, max(len(values), 1), step)]
    return Fit(
        *map(np.concatenate, zip(*(_fit(model, values[b, order], weights[b, order]) for b in batches), strict=True))
    )


def _fit(model: LinearModel, values: Float[np.ndarray, "row sample"], weights: Float[np.ndarray, "row sample"]) -> Fit:
    size, seen = len(model.columns), ~np.isnan(values)
    weights = np.where(seen, weights, 0)[:, None].astype(np.float64)
    table = np.empty((len(values), size + 1, values.shape[1]))
    table[:, :size], table[:, size] = model.columns, np.where(seen, values, 0)

    _, first, members = np.unique(model.strata, return_index=True, return_counts=True)
    totals = np.add.reduceat(weights, first, axis=2)
    table -= np.repeat(np.add.reduceat(table * weights, first, axis=2) / np.where(totals > 0, totals, 1), members, 2)
    products = (table * weights) @ table.mT

    scale = np.maximum(totals.sum(axis=2), 1) * (model.columns**2).mean(axis=1)
    lower = np.linalg.cholesky(products[:, :size, :size] + RIDGE * scale[..., None] * np.eye(size))
    known = np.diagonal(lower, axis1=1, axis2=2) ** 2 > SINGULAR * scale
    contrasts = np.broadcast_to(model.contrasts.T, (len(values), size, len(model.contrasts)))
    solved = _forward(lower, np.concatenate([products[:, :size, size:], contrasts], axis=2))
    effects, loadings = solved[..., 0] * known, solved[..., 1:]

    unscaled = np.einsum("rc,rck->rk", known, loadings**2)
    determined = np.einsum("rc,rck->rk", ~known, loadings**2) < unscaled
    df = seen.sum(axis=1) - np.count_nonzero(totals[:, 0], axis=1) - known.sum(axis=1)
    squares = np.maximum(products[:, size, size] - (effects**2).sum(axis=1), 0)
    return Fit(
        np.where(determined, np.einsum("rc,rck->rk", effects, loadings), np.nan),
        np.where(determined, unscaled, np.nan),
        squares / np.where(df > 0, df, np.nan),
        df,
    )


def _forward(
    lower: Float[np.ndarray, "row size size"], right: Float[np.ndarray, "row size column"]
) -> Float[np.ndarray, "row size column"]:
    """Solve each row's triangular equations."""
    solved = np.empty_like(right)
    for i in range(lower.shape[1]):
        solved[:, i] = (right[:, i] - (lower[:, i, None, :i] @ solved[:, :i])[:, 0]) / lower[:, i, i, None]
    return solved
