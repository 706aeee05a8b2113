"""The workers' side of training: raw sums over a block of precursors, and their derivatives by the coefficients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ionlake.methods.quantums.cells import (
    TINY,
    PerCell,
    PerRun,
    cells_of,
    is_fragment,
    mean_over_runs,
    over_features,
    over_runs,
)
from ionlake.methods.quantums.errors import Rough, Terms, Traits, terms_of, traits_of, variance_and_bias
from ionlake.methods.quantums.estimate import DEGREES_OF_FREEDOM
from ionlake.methods.quantums.model import Scales
from ionlake.methods.quantums.objective import Sums
from ionlake.methods.signals import Signals

_OUTLIER = 1.0  # in ln; a feature this far from the rough quantity says nothing of a slope
_NOISE_VARIANCE = 0.05  # of a quantity over the runs; so that a slope counts for little where nothing changes


class Block(NamedTuple):
    """All of the loss that does not depend on the parameters."""

    ln_intensity: PerCell
    terms: Terms
    compared: PerCell  # 1 where there is another run and another feature to compare with
    rough_ln_quantity: PerRun
    contrast: PerCell  # times the corrected ln intensities, it sums to the numerator of the slope
    share: PerCell  # of the rough quantity
    spread: float  # the denominator of the slope


def prepared(signals: Signals, scales: Scales, shape: tuple[int, ...]) -> Block:
    """Pad a block to the shape that all blocks share, so that the loss is compiled once."""
    padding = [(0, wanted - length) for wanted, length in zip(shape, signals.intensity.shape, strict=True)]
    cells = cells_of(Signals(np.pad(signals.intensity, padding), np.pad(signals.score, padding), signals.pep), scales)
    traits = traits_of(cells, np.ones((1, shape[2], 1), np.float32))
    terms, rough = terms_of(cells, traits)
    compared = cells.measured * (over_runs(cells.measured) > 1)
    compared *= over_features(compared) > 1
    compared *= over_runs(compared) > 1
    contrast, spread = _slope_weights(cells.ln_intensity, compared, traits, rough)
    share = compared * rough.weight / (over_features(rough.weight) + TINY) * over_features(compared)
    block: Block = jax.device_put(
        Block(cells.ln_intensity, terms, compared, rough.ln_quantity, contrast, share, spread)
    )
    return block


def _slope_weights(ln_intensity: PerCell, compared: PerCell, traits: Traits, rough: Rough) -> tuple[PerCell, float]:
    """Set up the regression of (fragment - selected fragment) on the quantity, within each precursor."""
    selected = traits.rank == 0
    usable = compared * (np.abs(ln_intensity - traits.rough_offset - rough.ln_quantity) < _OUTLIER)
    paired = usable * (is_fragment(len(compared)) & ~selected) * (usable * selected).max(axis=0, keepdims=True)
    weight = over_runs(rough.weight, paired)
    weight = paired * weight / (over_features(weight) + TINY)
    level = rough.ln_quantity - mean_over_runs(rough.ln_quantity, paired)
    contrast = weight * level
    return contrast - selected * over_features(contrast), float((weight * (level**2 + _NOISE_VARIANCE)).sum())


def sums_at(block: Block, trials: Float[np.ndarray, "trial level parameter"]) -> list[Sums]:
    """Return the block's sums for each set of coefficients."""
    results = []
    count, spread = np.asarray(block.compared).sum(axis=(0, 1), dtype=np.float64), float(block.spread)
    for coefficients in trials.astype(np.float32):
        values, gradients = (np.asarray(part, np.float64) for part in _derivatives(coefficients, block))
        gradients = gradients.reshape(len(values), coefficients.size, -1)
        scatter = np.einsum("ap,bp->ab", gradients[0], gradients[0])
        results.append(Sums(values.sum(axis=1), gradients.sum(axis=2), scatter, count.sum(), (count > 0).sum(), spread))
    return results


@jax.jit
def _derivatives(coefficients: Float[Array, "level parameter"], block: Block) -> tuple[Array, Array]:
    """Give each precursor its own copy of the coefficients: its own gradient then comes at no extra cost."""
    features, _, precursors = block.compared.shape
    fragment = is_fragment(features)
    own = jnp.where(fragment[None], coefficients[1, :, None, None, None], coefficients[0, :, None, None, None])
    own = jnp.broadcast_to(own, (*own.shape[:3], precursors))
    values, gradients = [], []
    for function in (_disagreement, _tilt, _amplification):
        value, pull_back = jax.vjp(lambda copies, function=function: function(copies, block), own)
        (gradient,) = pull_back(jnp.ones_like(value))
        values.append(value)
        gradients.append(jnp.stack([gradient[:, 0, 0], gradient[:, 1:, 0].sum(axis=1)]))
    return jnp.stack(values), jnp.stack(gradients)


def _disagreement(coefficients: Array, block: Block) -> Float[Array, " precursor"]:
    """The Student-t surprise at each signal, given the other features of its run and the other runs of its feature."""
    variance, bias = variance_and_bias(block.terms, coefficients)
    corrected, weight = block.ln_intensity - bias, block.compared / variance
    residual = corrected - block.rough_ln_quantity
    residual -= (weight * residual).sum(axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + 1e-6)
    residual, variance = _against_the_others(residual, variance, block.compared, axis=0)
    residual, variance = _against_the_others(residual, variance, block.compared, axis=1)
    tails = (DEGREES_OF_FREEDOM + 1) * jnp.log(1 + residual**2 / (variance * DEGREES_OF_FREEDOM))
    return (0.5 * block.compared * (jnp.log(variance) + tails)).sum(axis=(0, 1))


def _against_the_others(values: Array, variance: Array, compared: PerCell, axis: int) -> tuple[Array, Array]:
    """Subtract from each value the weighted mean of the others along an axis, and add that mean's variance."""
    weight = compared / variance
    others = weight.sum(axis=axis, keepdims=True) - weight + 0.01
    mean = ((weight * values).sum(axis=axis, keepdims=True) - weight * values) / others
    return values - mean, variance + 1 / others


def _tilt(coefficients: Array, block: Block) -> Float[Array, " precursor"]:
    """How much more the other fragments change than the selected one. Compression makes it negative."""
    _, bias = variance_and_bias(block.terms, coefficients)
    return jnp.sum(block.contrast * (block.ln_intensity - bias), axis=(0, 1))


def _amplification(coefficients: Array, block: Block) -> Float[Array, " precursor"]:
    """By how much the correction stretches changes. It stretches noise alike, which no comparison of features shows."""
    terms, coefficient = block.terms, Terms(*coefficients)
    stretch = (
        coefficient.background * terms.background
        + 0.5 * coefficient.root_expected_weakness * terms.root_expected_weakness
    )
    return jnp.sum(block.share * stretch, axis=(0, 1))
