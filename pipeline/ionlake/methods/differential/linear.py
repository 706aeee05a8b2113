"""The moderated linear model, in which a value's variance is its measurement variance plus a biological one.

There are two passes over the rows. `survey` gives the study's `Noise`; `weighted_fit` uses it to weigh the values.
`moderated_tests` then needs only a few numbers for each row.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtr

from ionlake.methods.differential import least_squares, rows
from ionlake.methods.differential.estimates import Estimates
from ionlake.methods.differential.least_squares import Fit, LinearModel
from ionlake.methods.differential.moderation import moderate

Matrix = Float[np.ndarray, "row sample"]

STUDY_DF = 20  # in the weights, the study's biological variance counts as this many of a row's own degrees of freedom
LEAST_BIOLOGY = 0.2  # times the measurement variance: SDs are estimates too, and no value may take all the weight
TINY = 1e-10


class Survey(NamedTuple):
    """What an unweighted fit says of each row."""

    residual_variance: Float[np.ndarray, " row"]
    df: Int[np.ndarray, " row"]
    measurement_variance: Float[np.ndarray, " row"]  # the mean over its values
    slope: Float[np.ndarray, " row"]  # of the log of a value's variance on the value


class Noise(NamedTuple):
    """What is typical of the whole study."""

    biological_variance: float
    slope: float


class WeightedFit(NamedTuple):
    """A `Fit` with weights that average 1 in each row."""

    estimates: Float[np.ndarray, "row contrast"]
    unscaled: Float[np.ndarray, "row contrast"]
    residual_variance: Float[np.ndarray, " row"]
    df: Int[np.ndarray, " row"]
    measurement_variance: Float[np.ndarray, " row"]  # the harmonic mean over its values


def survey(model: LinearModel, values: Matrix, variance: Matrix) -> Survey:
    plain = least_squares.fit(model._replace(contrasts=model.contrasts[:0]), values, np.ones_like(values))
    variance, deviations = _known(values, variance), _centred(values)
    slope = rows.quotient(rows.mean(deviations * _centred(np.log(variance))), rows.mean(deviations**2))
    return Survey(plain.residual_variance, plain.df, rows.mean(variance), slope)


def typical_noise(surveyed: Survey) -> Noise:
    """Summarise the survey of every row of the study."""
    used = (surveyed.df > 0) & ~np.isnan(surveyed.slope)
    if not used.any():
        return Noise(0.0, 0.0)
    # A variance estimate is skewed: this is its median over its mean (Wilson and Hilferty).
    skew = (1 - 2 / (9 * surveyed.df[used])) ** 3
    excess = surveyed.residual_variance[used] / skew - surveyed.measurement_variance[used]
    return Noise(max(float(np.median(excess)), 0.0), float(np.median(surveyed.slope[used])))


def weighted_fit(model: LinearModel, values: Matrix, variance: Matrix, noise: Noise) -> WeightedFit:
    own = survey(model, values, variance)
    variance = _known(values, variance)
    measurement = 1 / rows.mean(1 / variance)
    excess = np.nan_to_num(own.residual_variance - own.measurement_variance)
    biological = (STUDY_DF * noise.biological_variance + own.df * excess) / (STUDY_DF + own.df)
    biological = np.maximum(biological, LEAST_BIOLOGY * measurement)
    # A value that came out low is given a larger SD for that alone. If nothing changes, all of a row's values share
    # one true level, so their variances are taken at that level. Otherwise the weights would follow the errors.
    levelled = variance * np.exp(np.clip(-noise.slope * _centred(values), -3, 3))
    weights = 1 / (levelled + biological[:, None])
    fitted: Fit = least_squares.fit(model, values, weights / rows.mean(weights)[:, None])
    return WeightedFit(*fitted, measurement)


def moderated_tests(fitted: WeightedFit) -> list[Estimates]:
    """Test each contrast, given the fits of every row of the study."""
    variance, df = moderate(fitted.residual_variance, fitted.df, np.log(fitted.measurement_variance))
    used = fitted.df > 0
    if used.any():
        # Conditions also differ by errors that replicates share and precursors do not average out: those of
        # normalisation, of interference, of preparing the samples. So no row is taken as steadier than the typical one
        # is measured.
        variance = np.maximum(variance, min(np.median(fitted.measurement_variance[used]), np.median(variance[used])))
    se = np.sqrt(fitted.unscaled.T * np.maximum(variance, TINY))
    change = np.where(np.isnan(se), np.nan, fitted.estimates.T)
    return [Estimates(c, s, 2 * stdtr(df, -np.abs(c) / s)) for c, s in zip(change, se, strict=True)]


def _known(values: Matrix, variance: Matrix) -> Matrix:
    return np.where(np.isnan(values), np.nan, np.maximum(variance, TINY))


def _centred(values: Matrix) -> Matrix:
    centred: Matrix = values - rows.mean(values)[:, None]
    return centred
