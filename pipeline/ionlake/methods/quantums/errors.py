"""The error model: how far off a signal is likely to be, and in which direction.

Variance and bias are linear in a few terms, none of which depends on the parameters. Some terms need the signal
that a feature is expected to have in a run, which comes from a first, rough average of the fragments.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ionlake.methods.quantums.cells import (
    LARGEST_WEAKNESS,
    TINY,
    Cells,
    PerCell,
    PerFeature,
    PerRun,
    is_fragment,
    mean_over_features,
    mean_over_runs,
    over_features,
)

TOP = 3  # the number of fragments that the legacy method sums
_VARIANCE_TERMS = 6


class Traits(NamedTuple):
    """What all runs together say of a feature, before any parameter is known."""

    rank: PerFeature  # by mean score. The selected feature has 0; MS1 comes after all fragments
    mean_impurity: PerFeature
    rough_offset: PerFeature  # its ln intensity less the rough ln quantity
    background: PerFeature  # the intensity that its scores put down to something other than the precursor


class Terms(NamedTuple):
    """In the order of the fields of `Parameters`."""

    one: PerFeature
    weakness: PerCell
    impurity_squared: PerCell
    weakness_impurity: PerCell
    mean_impurity_squared: PerFeature
    background_squared: PerCell
    root_expected_weakness: PerCell
    background: PerCell  # as a share of the expected signal
    root_impurity: PerCell


class Rough(NamedTuple):
    weight: PerCell
    ln_quantity: PerRun


def traits_of(cells: Cells, trusted: PerRun) -> Traits:
    """Survey each feature over the runs in which `trusted` is 1."""
    used = cells.measured * trusted
    rank = _ranks(cells, used)
    mean_impurity = mean_over_runs(cells.impurity, cells.scored * trusted)
    weight = _rough_weight(cells, mean_impurity) * trusted

    top_sum = over_features(cells.intensity, (rank < TOP).astype(np.float32))
    start = np.log(np.where(top_sum > 0, top_sum, 1))
    offset = mean_over_runs(cells.ln_intensity - start, weight * np.where(top_sum > 0, 1, np.float32(1e-6)))
    ln_quantity = mean_over_features(cells.ln_intensity - offset, weight)
    offset = mean_over_runs(cells.ln_intensity - ln_quantity, weight)

    # If a constant background is what spoils the profile, impurity = background / signal in each run.
    mean_weakness = _exp(-offset) * mean_over_runs(_exp(-ln_quantity), used)
    return Traits(rank, mean_impurity, offset, mean_impurity / (mean_weakness + TINY))


def _ranks(cells: Cells, used: PerCell) -> PerFeature:
    # Double precision, so that the order in which runs are added decides no tie.
    score, intensity = ((values * used).sum(1, np.float64, keepdims=True) for values in (cells.score, cells.intensity))
    unfit = ~is_fragment(len(used)) | (intensity == 0)
    order = np.lexsort((-intensity, -score, unfit), axis=0)
    rank = np.argsort(order, axis=0) + TOP * unfit
    return np.asarray(rank, np.float32)


def _rough_weight(cells: Cells, mean_impurity: PerFeature) -> PerCell:
    """MS1 counts only where there is no fragment, since nothing is yet known of its worth."""
    worth = np.where(is_fragment(len(mean_impurity)), np.float32(1), np.float32(1e-6))
    return cells.measured * worth / (0.002 + mean_impurity**2 + cells.impurity**2 + 0.005 * cells.weakness)


def _exp(values: PerCell) -> PerCell:
    return np.asarray(np.exp(values.clip(-20, 20)))


def terms_of(cells: Cells, traits: Traits) -> tuple[Terms, Rough]:
    weight = _rough_weight(cells, traits.mean_impurity)
    rough = Rough(weight, mean_over_features(cells.ln_intensity - traits.rough_offset, weight))
    # The bias follows the expected signal: one that followed the measured signal would be rewarded for hiding noise.
    expected_weakness = _exp(-traits.rough_offset) * _exp(-rough.ln_quantity)
    background = np.minimum(traits.background * expected_weakness, 1)
    impurity = cells.impurity + (1 - cells.scored) * traits.mean_impurity  # a run without scores is a typical run
    terms = Terms(
        one=np.ones_like(traits.mean_impurity),
        weakness=cells.weakness,
        impurity_squared=impurity**2,
        weakness_impurity=cells.weakness * impurity,
        mean_impurity_squared=traits.mean_impurity**2,
        background_squared=background**2,
        root_expected_weakness=np.sqrt(np.minimum(expected_weakness, LARGEST_WEAKNESS)),
        background=background,
        root_impurity=np.sqrt(impurity),
    )
    return terms, rough


def variance_and_bias(terms: Terms, coefficients: Float[Any, "parameter feature 1 #precursor"]) -> tuple[Any, Any]:
    """Combine the terms. Training passes JAX arrays through the same lines."""

    def combined(first: int, end: int) -> Any:
        total = coefficients[first + 1] * terms[first + 1] + coefficients[first] * terms[first]
        for index in range(first + 2, end):
            total += coefficients[index] * terms[index]
        return total

    return combined(0, _VARIANCE_TERMS), combined(_VARIANCE_TERMS, len(terms))


def by_feature(
    coefficients: Float[np.ndarray, "level parameter"], features: int
) -> Float[np.ndarray, "parameter feature 1 1"]:
    ms1, ms2 = coefficients.astype(np.float32)[:, :, None, None, None]
    return np.where(is_fragment(features), ms2, ms1)
