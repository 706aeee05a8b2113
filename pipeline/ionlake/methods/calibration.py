"""Error bars from the disagreement of sibling precursors, which needs no design.

Whatever moves a protein moves all of its precursors, so what is left after the protein's profile is measurement error.
Its variance is modelled as the claimed variance, times a factor that is smooth in that claim and in the intensity,
times a factor for each precursor.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float32, Int
from pydantic import BaseModel, ConfigDict

from ionlake.methods import siblings
from ionlake.methods.siblings import DEGREES, LEAST_VARIANCE, TINY, Cells, Matrix, Offsets

Points = Float[np.ndarray, " cell"]

SAMPLE_CELLS = 200_000  # `calibrate` uses no more
STATE_COLUMNS = 2  # a precursor's offset from its siblings, and the factor on its variance

_MOST_SIBLINGS = 24  # of one protein in the sample
_FEWEST_DEGREES = 20
_KNOTS = 5
_STIFFNESS = 5.0  # a prior on the curves' steps, which matters only in small studies
_ROUNDS = 5
_LEAST_FREEDOM = 0.01  # below this a residual is mostly rounding
P = dict(own=8.0, cap=25.0)

_ONLY_RUNS = (
    "Too few proteins have two precursors in two runs, so the error bars come from the variation between runs. "
    "They include biological variation, and may be too wide."
)
_NOTHING = "Too few precursors were measured in two runs to check the error bars, which may be too narrow."


class Curve(BaseModel):
    """Straight lines between evenly spaced knots, and level beyond them."""

    model_config = ConfigDict(frozen=True)

    first: float = 0.0
    spacing: float = 1.0
    heights: tuple[float, ...] = (0.0,)

    def ramps(self, points: Float32[np.ndarray, "*any"]) -> list[Float32[np.ndarray, "*any"]]:
        """Return how much of each line lies below each point, from 0 to 1."""
        place = (points - self.first) / self.spacing
        return [np.clip(place - line, 0, 1) for line in range(len(self.heights) - 1)]

    def at(self, points: Float32[np.ndarray, "*any"]) -> Float32[np.ndarray, "*any"]:
        total = np.full_like(points, self.heights[0])
        for rise, ramp in zip(np.diff(self.heights).tolist(), self.ramps(points), strict=True):
            total += rise * ramp
        return total


class Calibration(BaseModel):
    """The natural log of the factor on a claimed variance is the sum of two curves."""

    model_config = ConfigDict(frozen=True)

    by_intensity: Curve = Curve()
    by_ln_variance: Curve = Curve(first=float(np.log(LEAST_VARIANCE)))
    widening: float = 1.0  # from the scale of heavy-tailed errors to the variance whose 1.96 SDs hold 95% of them
    warning: str | None = None


class Errors(NamedTuple):
    """Calibrated variances, and sums for each run that add over chunks."""

    variance: Matrix
    state: Float32[np.ndarray, "precursor 2"]  # NaN where unknown
    compared: Float[np.ndarray, " run"]  # quantities that could be checked against siblings
    covered: Float[np.ndarray, " run"]  # those within their 95% interval
    misfit: Float[np.ndarray, " run"]  # bounded squared residuals: about `compared` where the SDs hold


def calibrate(values: Matrix, variance: Matrix, starts: Int[np.ndarray, " bound"]) -> Calibration:
    """Fit the variance of errors to the normalised values of whole proteins in trusted runs."""
    strangers = np.r_[0 : len(values) : _MOST_SIBLINGS, len(values)]
    for bounds, warning in ((starts, None), (strangers, _ONLY_RUNS)):
        sample = _sample(values, variance, bounds)
        if sum(part.residuals(np.exp(part.ln_variance)).freedom.sum() for part in sample) >= _FEWEST_DEGREES - 0.5:
            calibration = _fit_curves(sample)
            checks = [_check(part, calibration)[0] for part in sample]
            widening = float(np.quantile(np.concatenate([c.squares[c.freedom > 0] for c in checks]), 0.95)) / 1.96**2
            return calibration.model_copy(update={"widening": max(widening, 0.25), "warning": warning})
    return Calibration(warning=_NOTHING)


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
    errors = Errors(np.full(values.shape, np.nan, np.float32), state, *np.zeros((3, values.shape[1])))
    for stack, runs, learn in siblings.blocks(starts, trusted):
        part = _Siblings.of(stack.take(values, runs), stack.take(variance, runs), stack.take(state))
        check, learnt = _check(part, calibration)
        errors.variance[np.ix_(stack.rows[stack.real], runs)] = check.scale[stack.real] * calibration.widening
        compared = check.freedom > 0
        errors.compared[runs] += compared.sum((0, 1))
        errors.covered[runs] += (compared & (check.squares <= calibration.widening * 1.96**2)).sum((0, 1))
        errors.misfit[runs] += (check.squares * siblings.tempering(check.squares)).sum((0, 1))
        if learn:
            stack.put(state, learnt)
    return errors


class _Residuals(NamedTuple):
    scale: Cells  # the variance that they are measured in
    squares: Cells  # each has the expectation 1 if the scale is right; 0 where there is no freedom
    freedom: Cells  # 1 - leverage: the share of a cell's error that shows in its residual
    offsets: Offsets


class _Siblings(NamedTuple):
    """A stack of proteins, with what predicts their errors."""

    values: Cells
    intensity: Cells
    ln_variance: Cells
    state: Float32[np.ndarray, "protein precursor 2"]

    @classmethod
    def of(cls, values: Cells, variance: Cells, state: Float32[np.ndarray, "protein precursor 2"]) -> "_Siblings":
        # The intensity is what the siblings lead one to expect. Fitted to observed intensities, the curve learns that
        # low outliers are bad, and then holds that against proteins that are truly low.
        seen = np.isfinite(values)
        filled, weights = np.where(seen, values, 0), seen.astype(np.float32)
        offsets = np.where(np.isnan(state[..., 0]), filled.sum(2) / (weights.sum(2) + TINY), state[..., 0])
        expected = offsets[:, :, None] + siblings.mean_profiles(filled, weights, offsets)[:, None]
        return cls(values, expected, np.log(np.where(seen, np.maximum(variance, LEAST_VARIANCE), np.nan)), state)

    def scale(self, calibration: Calibration) -> Cells:
        claim = np.maximum(self.ln_variance, calibration.by_ln_variance.first)
        ln_scale = claim + calibration.by_ln_variance.at(claim) + calibration.by_intensity.at(self.intensity)
        return np.maximum(np.exp(ln_scale), LEAST_VARIANCE)

    def residuals(self, scale: Cells) -> _Residuals:
        values, weights = siblings.weighed(self.values, scale)
        frozen = self.state[..., 0]
        offsets = siblings.fit_offsets(values, weights, frozen)
        residuals = values - offsets[:, :, None] - siblings.mean_profiles(values, weights, offsets)[:, None]
        # Exact where the weights are a product of one for the precursor and one for the run.
        freedom = (1 - weights / (weights.sum(1, keepdims=True) + TINY)) * (weights > 0)
        checked = weights * freedom
        freedom *= 1 - checked * (np.isnan(frozen) / (checked.sum(2) + TINY)).astype(np.float32)[:, :, None]
        freedom *= freedom > _LEAST_FREEDOM
        squares = weights * residuals**2 / np.maximum(freedom, _LEAST_FREEDOM) * (freedom > 0)
        return _Residuals(scale, squares, freedom, offsets)


def _check(part: _Siblings, calibration: Calibration) -> tuple[_Residuals, Float32[np.ndarray, "protein precursor 2"]]:
    """Scale each precursor's variance by its own record, and return the residuals on that scale with the state."""
    scale, squares, freedom, offsets = part.residuals(part.scale(calibration))
    evidence = freedom.sum(2)
    factor = (P["own"] + (freedom * np.minimum(squares, P["cap"])).sum(2)) / (P["own"] + evidence)
    new = np.isnan(part.state[..., 0])
    factor = np.where(new, factor, part.state[..., 1])
    state = np.where((~new | (evidence > 0))[:, :, None], np.stack([offsets, factor], axis=2), np.nan)
    return _Residuals(scale * factor[:, :, None], squares / factor[:, :, None], freedom, offsets), state


def _sample(values: Matrix, variance: Matrix, starts: Int[np.ndarray, " bound"]) -> list[_Siblings]:
    """Stack the first precursors of the first proteins that have several."""
    sizes = np.minimum(np.diff(starts), _MOST_SIBLINGS)
    sizes[sizes < 2] = 0
    sizes[np.cumsum(sizes) * values.shape[1] > SAMPLE_CELLS] = 0
    return [
        _Siblings.of(stack.take(values), stack.take(variance), np.full((*stack.rows.shape, 2), np.nan, np.float32))
        for stack in siblings.stacks(starts[:-1], sizes, values.shape[1])
    ]


def _fit_curves(sample: list[_Siblings]) -> Calibration:
    """Maximise the Student-t likelihood of the residuals by Fisher scoring, refitting the profiles at each step."""

    def measured(cells: list[Cells]) -> Points:
        return np.concatenate([c[np.isfinite(part.ln_variance)] for c, part in zip(cells, sample, strict=True)])

    def level_curve(points: Points) -> Curve:
        low, high = np.quantile(points, [0.01, 0.99]).tolist()
        return Curve(first=low, spacing=max((high - low) / (_KNOTS - 1), 0.1), heights=(0.0,) * _KNOTS)

    def with_terms(terms: Float[np.ndarray, " term"]) -> Calibration:
        heights = np.cumsum(terms[:_KNOTS]), np.cumsum([0, *terms[_KNOTS:]])
        first, second = (c.model_copy(update={"heights": tuple(h.tolist())}) for c, h in zip(curves, heights, strict=True))
        return Calibration(by_intensity=first, by_ln_variance=second)

    intensity, claim = measured([p.intensity for p in sample]), measured([p.ln_variance for p in sample])
    curves = level_curve(intensity), level_curve(claim)
    basis = np.stack([np.ones_like(claim), *curves[0].ramps(intensity), *curves[1].ramps(claim)]).astype(float)
    prior = np.diag([0] + [_STIFFNESS] * (len(basis) - 1))
    terms = np.zeros(len(basis))
    for round_ in range(_ROUNDS + 1):
        residuals = [part.residuals(part.scale(with_terms(terms))) for part in sample]
        squares, freedom = measured([r.squares for r in residuals]), measured([r.freedom for r in residuals])
        if round_ == 0:  # a claim may be wrong by orders of magnitude, which bounded scores would take long to mend
            terms[0] = np.log(2 * np.median(squares[freedom > 0]) + LEAST_VARIANCE)
            continue
        score = basis @ (freedom * (squares * siblings.tempering(squares) - 1))
        information = (basis * freedom) @ basis.T * DEGREES / (DEGREES + 3)
        terms += np.linalg.solve(information + prior, score - prior @ terms)
    return with_terms(terms)
