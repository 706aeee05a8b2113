"""Error bars from the disagreement of sibling precursors, which needs no design.

Whatever moves a protein moves all of its precursors, so what is left after the protein's profile is measurement error.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float32, Int
from pydantic import BaseModel, ConfigDict

from ionlake.methods import siblings
from ionlake.methods.siblings import TINY, Cells, Offsets

Matrix = Float32[np.ndarray, "precursor run"]

STATE_COLUMNS = 2
_DEGREES = 4.0  # of the Student-t distribution that errors are taken to follow
_FEWEST = 30  # degrees of freedom among siblings, below which nothing is fitted
_CELLS = 200_000
P = dict(own=6.0, rounds=6, knots=(0.01, 0.2, 0.5, 0.8, 0.99), ridge=5.0)


class Curve(BaseModel):
    """Straight lines between knots, and level beyond them."""

    model_config = ConfigDict(frozen=True)

    knots: tuple[float, ...] = (0.0,)
    heights: tuple[float, ...] = (0.0,)

    def at(self, points: Float[np.ndarray, "*any"]) -> Float32[np.ndarray, "*any"]:
        # Several times as fast as np.interp, which searches for each point.
        total = np.full(points.shape, self.heights[0], np.float32)
        for low, high, rise in zip(self.knots, self.knots[1:], np.diff(self.heights).tolist(), strict=False):
            total += (np.clip(points, low, high) - low) * (rise / (high - low))
        return total


class Calibration(BaseModel):
    """The logarithm of the factor on a claimed variance is the sum of two curves."""

    model_config = ConfigDict(frozen=True)

    by_intensity: Curve = Curve()
    by_log_variance: Curve = Curve()
    widening: float = 1.0  # from the scale of the t distribution to the variance whose 1.96 SDs hold 95%
    warning: str | None = None

    def scale(self, values: Cells, variance: Cells) -> Cells:
        log_variance = np.log(np.maximum(variance, 1e-8))
        return np.exp(log_variance + self.by_intensity.at(values) + self.by_log_variance.at(log_variance))


class Errors(NamedTuple):
    variance: Matrix
    state: Float32[np.ndarray, "precursor 2"]  # offset and variance factor; NaN where unknown
    compared: Float[np.ndarray, " run"]  # quantities that could be checked against siblings
    covered: Float[np.ndarray, " run"]  # those within their 95% interval
    misfit: Float[np.ndarray, " run"]  # the sum of robust squared residuals: about `compared` where the SDs hold


def calibrate(values: Matrix, variance: Matrix, starts: Int[np.ndarray, " bound"]) -> Calibration:
    """Fit the variance of errors to normalised values of whole proteins in trusted runs."""
    starts = starts[: np.searchsorted(starts, _CELLS // max(values.shape[1], 1)) + 1]
    parts = [
        (s.take(values), s.take(variance)) for s in siblings.stacks(starts, values.shape[1]) if s.rows.shape[1] > 1
    ]
    calibration = Calibration()
    squares, freedom, intensity, log_variance = _sample(parts, calibration)
    if freedom.sum() < _FEWEST:
        return Calibration(
            warning="Too few proteins have two precursors in two runs to check the error bars, which may be too narrow."
        )
    knots = [np.unique(np.quantile(x, P["knots"]).round(2)) for x in (intensity, log_variance)]
    heights = np.zeros(sum(map(len, knots)))
    heights[: len(knots[0])] = np.log(np.median(squares) / 0.55 + 1e-8)
    for _ in range(P["rounds"]):
        calibration = _with_heights(knots, heights)
        squares, freedom, intensity, log_variance = _sample(parts, calibration)
        basis = np.concatenate([_hats(intensity, knots[0]), _hats(log_variance, knots[1])])
        score = freedom * (_bounded(squares) - 1)
        information = (basis * freedom) @ basis.T * (_DEGREES / (_DEGREES + 3))
        steps = np.diff(np.eye(len(heights)), axis=0)
        steps[len(knots[0]) - 1] = np.eye(len(heights))[-1]
        penalty = P["ridge"] * steps.T @ steps
        heights += np.linalg.solve(information + penalty, basis @ score - penalty @ heights)
    calibration = _with_heights(knots, heights)
    checked = [_check(*part, calibration, None) for part in parts]
    squares = np.concatenate([c.squares[c.freedom > 0.2] for c in checked])
    return calibration.model_copy(update={"widening": max(float(np.quantile(squares, 0.95)) / 1.96**2, 1e-3)})


def _with_heights(knots, heights):
    a, b = (Curve(knots=k.tolist(), heights=h.tolist()) for k, h in zip(knots, np.split(heights, [len(knots[0])])))
    return Calibration(by_intensity=a, by_log_variance=b)


def _hats(points, knots):
    return np.stack([Curve(knots=knots.tolist(), heights=h.tolist()).at(points) for h in np.eye(len(knots))])


def _sample(parts, calibration):
    columns = [np.empty((4, 0), np.float32)]
    for values, variance in parts:
        unknown = np.full(values.shape[:2], np.nan, np.float32)
        squares, freedom, _ = _residuals(values, calibration.scale(values, variance), unknown)
        use = freedom > 0
        columns.append(np.stack([squares[use], freedom[use], values[use], np.log(np.maximum(variance[use], 1e-8))]))
    return np.concatenate(columns, axis=1)


def _bounded(squares):
    return (_DEGREES + 1) * squares / (_DEGREES + squares)


def _residuals(values, scale, frozen):
    values, weights = siblings.weighed(values, scale)
    among = weights * ((weights > 0).sum(1, keepdims=True) > 1)
    offsets = siblings.fit_offsets(values, weights, frozen)
    residuals = values - offsets[:, :, None] - siblings.mean_profiles(values, weights, offsets)[:, None]
    freedom = (1 - among / (among.sum(1, keepdims=True) + TINY)) * (among > 0)
    freedom *= 1 - np.isnan(frozen)[:, :, None] * among / (among.sum(2, keepdims=True) + TINY)
    return weights * residuals**2 / np.maximum(freedom, 1e-3), freedom, offsets


class _Checked(NamedTuple):
    scale: Cells
    squares: Cells
    freedom: Cells
    state: Cells


def _check(values, variance, calibration, state):
    state = np.full((*values.shape[:2], 2), np.nan, np.float32) if state is None else state
    scale = calibration.scale(values, variance)
    squares, freedom, offsets = _residuals(values, scale, state[:, :, 0])
    own = (P["own"] + (freedom * np.minimum(squares, 25)).sum(2)) / (P["own"] + freedom.sum(2))
    own = np.where(np.isnan(state[:, :, 1]), own, state[:, :, 1])
    known = np.isfinite(state[:, :, :1]) | (freedom.sum(2, keepdims=True) > 0)
    return _Checked(
        scale * own[:, :, None],
        squares / own[:, :, None],
        freedom,
        np.where(known, np.stack([offsets, own], 2), np.nan),
    )


def error_variance(
    values: Matrix,
    variance: Matrix,
    starts: Int[np.ndarray, " bound"],
    calibration: Calibration,
    trusted: Bool[np.ndarray, " run"],
    state: Float32[np.ndarray, "precursor 2"] | None = None,
) -> Errors:
    """Calibrate the variances of whole proteins. `state` from an earlier call comes back with new precursors added."""
    state = np.full((len(values), STATE_COLUMNS), np.nan, np.float32) if state is None else state.astype(np.float32)
    result = Errors(np.full(values.shape, np.nan, np.float32), state, *np.zeros((3, values.shape[1])))
    for runs, learn in ((np.flatnonzero(trusted), True), (np.flatnonzero(~trusted), False)):
        for stack in siblings.stacks(starts, len(runs)) if len(runs) else ():
            checked = _check(stack.take(values, runs), stack.take(variance, runs), calibration, stack.take(state))
            result.variance[np.ix_(stack.rows[stack.real], runs)] = checked.scale[stack.real] * calibration.widening
            use = checked.freedom > 0.2
            result.compared[runs] += use.sum((0, 1))
            result.covered[runs] += (use & (checked.squares <= calibration.widening * 1.96**2)).sum((0, 1))
            result.misfit[runs] += (use * _bounded(checked.squares)).sum((0, 1))
            if learn:
                stack.put(state, checked.state)
    return result
