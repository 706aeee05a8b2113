"""The driver's side of the loss. It is not a sum over blocks, but a function of sums that are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ionlake.methods.quantums.model import Model, Parameters
from ionlake.methods.quantums.search import Point
from ionlake.settings import Mode

# The weight of accuracy beside precision: the paper's 1 : 1 and 9 : 1, in units in which the two losses compare.
ACCURACY_WEIGHT: dict[Mode, float] = {"high-precision": 10.0, "high-accuracy": 90.0}

_START = Model().coefficients()
_FREE = np.array([name == "bias_score" for name in Parameters.model_fields])
_FREE_UNIT = 0.2
COORDINATES = _START.size


class Sums(NamedTuple):
    values: Float[np.ndarray, " 3"]  # disagreement, tilt, amplification
    jacobian: Float[np.ndarray, "3 coefficient"]
    scatter: Float[np.ndarray, "coefficient coefficient"]  # of the precursors' gradients of the disagreement
    cells: float
    precursors: float
    spread: float


def added(parts: Sequence[Sums]) -> Sums:
    return Sums(*map(sum, zip(*parts, strict=True)))


def coefficients_at(position: Float[np.ndarray, " coordinate"]) -> Float[np.ndarray, "level parameter"]:
    """The search starts at 0, and moves the logs of the coefficients that must stay positive."""
    moved = position.reshape(_START.shape)
    return np.where(_FREE, _START + _FREE_UNIT * moved, _START * np.exp(moved))


def loss_at(position: Float[np.ndarray, " coordinate"], sums: Sums, mode: Mode) -> Point:
    """Return l_prec + weight × l_acc + a standard normal prior on the position, for each compared cell."""
    chain = np.where(_FREE, _FREE_UNIT, coefficients_at(position)).ravel()
    disagreement, tilt, amplification = sums.values
    by_disagreement, by_tilt, by_amplification = sums.jacobian * chain
    slope, by_slope = tilt / max(sums.spread, 1), by_tilt / max(sums.spread, 1)
    weight = ACCURACY_WEIGHT[mode]

    loss = (disagreement + amplification + position @ position / 2) / sums.cells + weight * slope**2
    gradient = (by_disagreement + by_amplification + position) / sums.cells + 2 * weight * slope * by_slope
    # The covariance of a likelihood's gradients estimates its Hessian.
    information = sums.scatter * np.outer(chain, chain) - np.outer(by_disagreement, by_disagreement) / sums.precursors
    curvature = (
        information / 4 + np.diag(1 + np.abs(gradient) * sums.cells * ~np.tile(_FREE, 2) / 2)
    ) / sums.cells + 2 * weight * np.outer(by_slope, by_slope)
    return Point(position, float(loss), gradient, curvature)
