"""Levelling runs without a design: each run is fitted on its own against a reference of steady precursors."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Float32

from ionlake.methods.siblings import TINY

Matrix = Float32[np.ndarray, "precursor run"]

_PER_KNOT = 40
_MOST_KNOTS = 128
P = dict(prior=2.0, q=0.25, power=1.0, df=4.0, rounds=12, inner=8, per=40, tau=1.0)


class Reference(NamedTuple):
    """What runs are levelled against. Its precursors are the rows that it was fitted on, in that order."""

    levels: Float32[np.ndarray, " precursor"]
    spread: Float32[np.ndarray, " precursor"]  # the variance over runs; NaN for a precursor that is not used
    rt_minutes: Float32[np.ndarray, " precursor"]
    knots: Float32[np.ndarray, " knot"]  # in minutes; a single one where retention time is not followed

    @property
    def follows_retention_time(self) -> bool:
        return len(self.knots) > 1


def fit_reference(
    values: Matrix,
    variance: Matrix,
    rt_minutes: Float32[np.ndarray, " precursor"],
    scheme: Literal["auto", "retention-time", "global"],
) -> Reference:
    """Find each precursor's level and steadiness in a sample of trusted runs."""
    seen = np.isfinite(values)
    count = seen.sum(1)
    used = count >= min(2, max(count.max(initial=0), 1))
    filled = np.where(seen, values, 0)
    knots = _knots(rt_minutes[used], scheme)
    factors = np.zeros((values.shape[1], 1), np.float32)
    shift = np.zeros((1, values.shape[1]), np.float32)
    for step in range(P["rounds"]):
        levelled = (filled - shift) * seen
        levels = (levelled.sum(1) / np.maximum(count, 1)).astype(np.float32)
        squares = (((levelled - levels[:, None]) * seen) ** 2).sum(1)
        own = (squares / np.maximum(count - 1, 1))[used]
        typical = max(np.quantile(own, P["q"]), 1e-4) if used.any() else 1.0
        spread = np.where(used, (P["prior"] * typical + squares) / (P["prior"] + np.maximum(count - 1, 0)), np.nan)
        reference = Reference(
            levels, spread.astype(np.float32), rt_minutes, knots if step >= P["rounds"] // 2 else knots[:1]
        )
        factors = np.nan_to_num(run_factors(values, variance, reference))
        shift = shifts(factors - factors.sum(0) / max(len(factors), 1), reference, rt_minutes)
    return reference


def _knots(rt_minutes, scheme):
    timed = rt_minutes[np.isfinite(rt_minutes)]
    count = min(len(timed) // P["per"], _MOST_KNOTS)
    if scheme == "global" or count < (5 if scheme == "auto" else 2) or len(timed) < len(rt_minutes) / 2:
        return np.zeros(1, np.float32)
    return np.unique(np.quantile(timed, (np.arange(count) + 0.5) / count).astype(np.float32))


def run_factors(values: Matrix, variance: Matrix, reference: Reference) -> Float32[np.ndarray, "run knot"]:
    """Return each run's log2 level at each knot; NaN for a run that shares no precursor with the reference."""
    knots = reference.knots
    used = np.isfinite(reference.spread) & (np.isfinite(reference.rt_minutes) | (len(knots) == 1))
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, reference.rt_minutes)
    rows = np.flatnonzero(used)[np.argsort(nearest[used], kind="stable")]
    sizes = np.bincount(nearest[rows], minlength=len(knots))
    ratios = np.ascontiguousarray((values[rows] - reference.levels[rows, None]).T)
    seen = np.isfinite(ratios)
    if not len(rows):
        return np.full((len(ratios), len(knots)), np.nan, np.float32)
    ratios[~seen] = 0
    precision = seen / reference.spread[rows]
    base = precision ** P["power"]
    count = seen.sum(1, keepdims=True)

    def by_knot(terms):
        return np.add.reduceat(terms, np.minimum(np.cumsum(sizes) - sizes, len(rows) - 1), axis=1) * (sizes > 0)

    factors = np.tile((base * ratios).sum(1, keepdims=True) / (base.sum(1, keepdims=True) + TINY), len(knots))
    width = None
    roughness = np.full((len(ratios), 1), 0.03**2)
    steps = np.diff(np.eye(len(knots)), axis=0)
    for _ in range(P["inner"]):
        residuals = ratios - np.repeat(factors.astype(np.float32), sizes, axis=1)
        squares = precision * residuals**2
        if width is None:
            width = (np.sqrt(squares).sum(1, keepdims=True) / np.maximum(count, 1)).astype(np.float32) ** 2 + 1e-6
        temper = (P["df"] + 1) / (P["df"] + squares / width)
        width = ((temper * squares).sum(1, keepdims=True) / np.maximum(count, 1)).astype(np.float32) + 1e-6
        weights = base * temper
        total, pull = by_knot(weights), by_knot(weights * residuals)
        unit = ((weights * residuals) ** 2).sum(1, keepdims=True) / (total.sum(1, keepdims=True) + TINY) * 2 * P[
            "tau"
        ] + 1e-9
        inverse = np.linalg.inv(
            (total / unit + 1e-6)[:, :, None] * np.eye(len(knots)) + steps.T @ steps / roughness[:, :, None]
        )
        factors = (inverse @ ((total * factors + pull) / unit)[:, :, None])[:, :, 0]
        freedom = (np.diagonal(inverse, axis1=1, axis2=2) * total / unit).sum(1, keepdims=True) - 1
        roughness = np.clip((np.diff(factors) ** 2).sum(1, keepdims=True) / np.maximum(freedom, 1e-3), 1e-7, 1)
    return np.where(count > 0, factors, np.nan).astype(np.float32)


def shifts(
    factors: Float32[np.ndarray, "run knot"], reference: Reference, rt_minutes: Float[np.ndarray, " precursor"]
) -> Matrix:
    """Return what to subtract from each value: 0 in a run that could not be levelled."""
    curves = np.nan_to_num(factors.T)
    untimed = np.isnan(rt_minutes)
    place = np.interp(np.nan_to_num(rt_minutes), reference.knots, np.arange(len(curves)))
    left = place.astype(int)
    rise = np.diff(curves, axis=0, append=curves[-1:])
    shift: Matrix = curves[left] + rise[left] * (place - left).astype(np.float32)[:, None]
    shift[untimed] = curves.mean(0)
    return shift
