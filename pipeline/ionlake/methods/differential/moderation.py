"""Empirical Bayes moderation of variances (Smyth 2004), with a prior that follows a covariate."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import digamma, polygamma

ROWS_PER_KNOT = 100
MAX_KNOTS = 6


class Moderated(NamedTuple):
    """Both are NaN for a row without degrees of freedom."""

    variance: Float[np.ndarray, " row"]
    df: Float[np.ndarray, " row"]


def moderate(
    variance: Float[np.ndarray, " row"], df: Int[np.ndarray, " row"], covariate: Float[np.ndarray, " row"]
) -> Moderated:
    """Shrink each row's variance towards that of rows with a like covariate, as far as the rows are alike."""
    moderated = Moderated(*np.full((2, len(df)), np.nan))
    used = df > 0
    if not used.any():
        return moderated
    variance, df = variance[used], df[used]
    # The log of a variance that is 0 by chance would swamp the others.
    logs = np.log(np.maximum(variance, 1e-5 * (np.median(variance) or 1))) - _log_bias(df)
    trend, knots = _trend(logs, covariate[used])
    spread = ((logs - trend) ** 2).sum() / max(len(df) - knots, 1) - polygamma(1, df / 2).mean()
    prior_df = 2 * _inverse_trigamma(max(spread, 1e-9))
    prior = np.exp(trend + _log_bias(prior_df))
    moderated.variance[used] = (prior_df * prior + df * variance) / (prior_df + df) if len(df) > 1 else variance
    moderated.df[used] = np.minimum(prior_df + df, df.sum())
    return moderated


def _log_bias(df: np.ndarray | float) -> np.ndarray:
    """Return the mean log of a variance estimate, over the true variance."""
    return np.asarray(digamma(df / 2) - np.log(df / 2))


def _trend(logs: Float[np.ndarray, " row"], covariate: Float[np.ndarray, " row"]) -> tuple[np.ndarray, int]:
    """Fit straight lines between quantiles of the covariate. Return the fitted values and the number of knots."""
    count = int(np.clip(len(logs) // ROWS_PER_KNOT, 1, MAX_KNOTS))
    knots = np.quantile(covariate, np.linspace(0.01, 0.99, count))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-3]
    hats = np.stack([np.interp(covariate, knots, heights) for heights in np.eye(len(knots))], axis=1)
    return hats @ np.linalg.lstsq(hats, logs)[0], len(knots)


def _inverse_trigamma(value: float) -> float:
    """Solve by Newton's method on 1 / trigamma, which is nearly straight (Smyth 2004, appendix)."""
    x = 0.5 + 1 / value
    for _ in range(20):
        trigamma = float(polygamma(1, x))
        x += trigamma * (1 - trigamma / value) / float(polygamma(2, x))
    return x
