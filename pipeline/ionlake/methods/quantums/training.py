"""Training as the driver sees it: it holds a few numbers, and asks the sample for sums."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ionlake.methods.quantums import objective
from ionlake.methods.quantums.cells import cells_of, mean_over_features, mean_over_runs, over_features
from ionlake.methods.quantums.errors import traits_of
from ionlake.methods.quantums.estimate import anchoring, corrected, offsets_of
from ionlake.methods.quantums.model import Model, Scales, Training
from ionlake.methods.quantums.sample import Sample
from ionlake.methods.quantums.search import Point, minimise
from ionlake.methods.signals import MS1, Signals
from ionlake.settings import Mode

_MAX_ROUNDS = 40
_TOLERANCE = 2e-5
_FEWEST_PRECURSORS = 50
_FEWEST_PAIRS = 100  # of MS1 and MS2, for the calibration


class _Survey(NamedTuple):
    shape: tuple[int, ...]
    ln_sums: Float[np.ndarray, " level"]
    counts: Float[np.ndarray, " level"]
    strongest: Float[np.ndarray, "2 precursor"]  # the intensity and the score of each precursor's strongest signal
    comparable: int  # precursors with two fragments in two runs
    fragments: int  # the most that a precursor has


def train(sample: Sample, mode: Mode) -> Model:
    surveys = sample.collect(_survey)
    model = Model(mode=mode, scales=_scales(surveys))
    if mode == "legacy" or max((survey.fragments for survey in surveys), default=0) < 2:
        return _without_bias(model)
    shape = tuple(np.max([survey.shape for survey in surveys], axis=0).tolist())
    comparable = sum(survey.comparable for survey in surveys)
    if comparable < _FEWEST_PRECURSORS:
        reason = "there is only one run" if shape[2] == 1 else f"only {comparable} precursors were seen in two runs"
        return _untrained(model, reason)
    model = _searched(sample, model, shape, comparable)
    return model.model_copy(update={"calibration": _calibration(sample, model)})


def rescaled(model: Model, sample: Sample) -> Model:
    """Return a model for another study, whose intensities may be in other units."""
    return model.model_copy(update={"scales": _scales(sample.collect(_survey))})


def _survey(signals: Signals) -> _Survey:
    measured = signals.intensity > 0
    ln_sums = np.log(np.where(measured, signals.intensity, 1), dtype=np.float64).sum(axis=(0, 2))
    counts = measured.sum(axis=(0, 2))
    intensity, score = (values[:, MS1 + 1 :].reshape(len(values), -1) for values in signals[:2])
    best = intensity.argmax(axis=1)[:, None]
    return _Survey(
        shape=signals.intensity.shape,
        ln_sums=np.array([ln_sums[MS1], ln_sums[MS1 + 1 :].sum()]),
        counts=np.array([counts[MS1], counts[MS1 + 1 :].sum()]),
        strongest=np.array([np.take_along_axis(values, best, axis=1)[:, 0] for values in (intensity, score)]),
        comparable=int(((measured[:, MS1 + 1 :].sum(axis=1) > 1).sum(axis=1) > 1).sum()),
        fragments=int(measured[:, MS1 + 1 :].any(axis=2).sum(axis=1).max(initial=0)),
    )


def _scales(surveys: list[_Survey]) -> Scales:
    if not surveys:
        return Scales()
    counts = np.sum([survey.counts for survey in surveys], axis=0)
    ms1, ms2 = np.exp(np.sum([survey.ln_sums for survey in surveys], axis=0) / np.maximum(counts, 1))
    intensity, score = np.concatenate([survey.strongest for survey in surveys], axis=1)
    scored = (intensity > 0) & ~np.isnan(score)
    strongest = score[scored][np.argsort(-intensity[scored], kind="stable")][: max(scored.sum() // 10, 1)]
    return Scales(
        ms1_intensity=ms1 if counts[0] else ms2,
        ms2_intensity=ms2 if counts[1] else ms1,
        clean_score=float(np.median(strongest)) if len(strongest) else 1.0,
    )


def _without_bias(model: Model) -> Model:
    """No signal is corrected for a bias that was not measured."""
    unbiased = {"bias_intensity": 0.0, "bias_background": 0.0}
    return model.model_copy(
        update={"ms1": model.ms1.model_copy(update=unbiased), "ms2": model.ms2.model_copy(update=unbiased)}
    )


def _untrained(model: Model, reason: str) -> Model:
    warning = f"QuantUMS uses default parameters, since {reason}. Pass --model to use those of a larger study."
    return _without_bias(model).model_copy(update={"warnings": (warning,)})


def _searched(sample: Sample, model: Model, shape: tuple[int, ...], precursors: int) -> Model:
    from ionlake.methods.quantums import loss

    blocks = sample.apply(loss.prepared, model.scales, shape)

    def evaluate(positions: Float[np.ndarray, "trial coordinate"]) -> list[Point]:
        by_block = blocks.collect(loss.sums_at, np.array([objective.coefficients_at(each) for each in positions]))
        totals = map(objective.added, zip(*by_block, strict=True))
        return [objective.loss_at(position, sums, model.mode) for position, sums in zip(positions, totals, strict=True)]

    found = minimise(evaluate, np.zeros(objective.COORDINATES), _TOLERANCE, _MAX_ROUNDS)
    record = Training(
        losses=found.losses, outcome=found.outcome, rounds=found.rounds, precursors=precursors, runs=shape[2]
    )
    if found.outcome == "the loss is not finite":
        model = _untrained(model, "its loss could not be computed on these signals")
    else:
        model = model.with_coefficients(objective.coefficients_at(found.position))
    return model.model_copy(update={"training": record})


def _calibration(sample: Sample, model: Model) -> float:
    seen, pairs = np.sum(sample.collect(_ms1_against_ms2, model), axis=0)
    return float(np.clip(seen / pairs, 0.25, 25)) if pairs >= _FEWEST_PAIRS else 1.0


def _ms1_against_ms2(signals: Signals, model: Model) -> tuple[float, float]:
    """Sum the squared differences of the two levels, each over its expected variance, and their degrees of freedom."""
    cells = cells_of(signals, model.scales)
    trusted = np.ones((1, signals.pep.shape[1], 1), np.float32)
    signal = corrected(cells, traits_of(cells, trusted), model)
    offsets = offsets_of(signal, anchoring(cells, trusted), cells.measured)
    aligned, precision = signal.ln_intensity - offsets.value, signal.precision
    ms1, ms2 = slice(MS1, MS1 + 1), slice(MS1 + 1, None)
    difference = aligned[ms1] - mean_over_features(aligned[ms2], precision[ms2])
    weight = precision[ms1] * over_features(precision[ms2]) / (over_features(precision) + 1e-20)
    squares = (difference - mean_over_runs(difference, weight)) ** 2 * weight
    # Capped, or the few wrong identifications would set the error bars of all.
    return float(np.minimum(squares, 25).sum(dtype=np.float64)), float(
        np.maximum((weight > 0).sum(axis=1) - 1, 0).sum()
    )
