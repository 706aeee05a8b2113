"""The weighted averages at the heart of QuantUMS, in a form that is linear in the runs.

The paper averages q_i + s_fj - s_fi over the runs i, and then over the features f. The first average is s_fj less
one offset for each feature, so the offsets are all that a run needs to know of the others.
"""

from typing import NamedTuple

import numpy as np

from ionlake.methods.quantums.cells import (
    TINY,
    Cells,
    PerCell,
    PerFeature,
    PerRun,
    mean_over_features,
    over_features,
    over_runs,
)
from ionlake.methods.quantums.errors import Traits, by_feature, terms_of, variance_and_bias
from ionlake.methods.quantums.model import Model

DEGREES_OF_FREEDOM = 4.0  # of the Student-t distribution that errors are taken to follow
SCORE_MARGIN = 0.3  # a run with a lower score does not set a feature's offset
MEAN_IMPURITY_MARGIN = 0.7  # a feature whose typical score is below 0.09 is not used
LAST_RESORT = 1e-3  # the weight of what fails a filter, so that it still serves where nothing passes
_ROUNDS = 2
_PRIOR_RUNS = 4.0  # a feature's own scatter counts as much as the model's variance once it has this many runs
_LARGEST_SQUARE = 9.0


class Corrected(NamedTuple):
    ln_intensity: PerCell  # less its bias
    precision: PerCell  # 1 / variance; 0 where not measured
    rough_ln_quantity: PerRun


class Offsets(NamedTuple):
    value: PerFeature  # the corrected ln intensity less the ln quantity
    variance: PerFeature
    reliability: PerFeature  # multiplies the precision: below 1 for a feature that keeps disagreeing with the others


class Estimate(NamedTuple):
    ln_quantity: PerRun
    precision: PerRun  # 0 where there is no quantity
    weight: PerCell
    squares: PerCell  # of the standardised residuals


def corrected(cells: Cells, traits: Traits, model: Model) -> Corrected:
    terms, rough = terms_of(cells, traits)
    variance, bias = variance_and_bias(terms, by_feature(model.coefficients(), len(cells.measured)))
    passes = np.where(traits.mean_impurity < MEAN_IMPURITY_MARGIN, 1, np.float32(LAST_RESORT))
    return Corrected(cells.ln_intensity - bias, cells.measured * passes / variance, rough.ln_quantity)


def anchoring(cells: Cells, trusted: PerRun) -> PerCell:
    """The asymmetric filter: a poor signal is used in its own run, but is not what other runs are compared with."""
    return trusted * (1 - (1 - LAST_RESORT) * cells.scored * (cells.score < SCORE_MARGIN))


def averaged_over_runs(
    ln_intensity: PerCell, ln_quantity: PerRun, weight: PerCell, anchors: PerCell
) -> tuple[PerFeature, PerFeature]:
    """Return each feature's offset and its variance, in which that of the quantities is propagated."""
    weight = anchors * weight / (1 + weight * (1 / (over_features(weight) + TINY)))
    total = over_runs(weight) + TINY
    return over_runs(ln_intensity - ln_quantity, weight) / total, 1 / total


def offsets_of(signals: Corrected, anchors: PerCell, used: PerCell) -> Offsets:
    """Alternate between offsets and quantities. `used` is 1 for the measured cells of trusted runs."""
    ln_intensity, precision, ln_quantity = signals
    offset, _ = averaged_over_runs(ln_intensity, ln_quantity, precision, anchors)
    aligned = ln_intensity - offset
    ln_quantity = mean_over_features(aligned, precision)
    squares = (aligned - ln_quantity) ** 2 * precision
    reliability = (_PRIOR_RUNS + over_runs(used)) / (
        _PRIOR_RUNS + over_runs(np.minimum(squares, _LARGEST_SQUARE), used)
    )
    weight = _robust(precision * reliability, squares * reliability)
    ln_quantity = mean_over_features(aligned, weight)
    return Offsets(*averaged_over_runs(ln_intensity, ln_quantity, weight, anchors), reliability)


def estimate(signals: Corrected, offsets: Offsets) -> Estimate:
    """Average the features of each run, which sees nothing of the other runs here."""
    aligned = signals.ln_intensity - offsets.value
    precision = signals.precision * offsets.reliability
    precision /= 1 + precision * offsets.variance
    weight = precision
    for _ in range(_ROUNDS):
        squares = (aligned - mean_over_features(aligned, weight)) ** 2 * precision
        weight = _robust(precision, squares)
    total = over_features(weight)
    return Estimate(over_features(aligned, weight) / (total + TINY**1.5), total, weight, squares)


def _robust(precision: PerCell, squares: PerCell) -> PerCell:
    """Student-t weights: a feature that disagrees with the others in a run counts for less in that run."""
    return precision * (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + squares)
