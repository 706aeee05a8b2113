"""Variance-weighted MaxLFQ: protein quantities, with variances, from precursor quantities."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32, Int, Int32

from ionlake.methods import siblings
from ionlake.methods.siblings import TINY, Cells, Offsets, Profiles

EXACT_RUNS = 12  # up to this many trusted runs, every pair of runs is compared
_BLOCK_CELLS = 4_000_000  # a protein with more cells takes its runs in blocks, each appended to those before
_DEGREES = 4.0  # of the Student-t distribution that errors are taken to follow
_UNLINKED_VARIANCE = 4.0  # different precursors of one protein differ in intensity by about this
P = dict(df=4.0, rho=0.025, irls=2, pair=0, nu=4.0, k=0.2, c=0.0)


class Proteins(NamedTuple):
    """Quantities and variances are NaN where no precursor was measured."""

    log2_quantity: Float32[np.ndarray, "protein run"]
    variance: Float32[np.ndarray, "protein run"]
    precursors: Int32[np.ndarray, "protein run"]
    linked: Bool[np.ndarray, "protein run"]  # False where no chain of precursors leads to the main group of runs
    offsets: Float32[np.ndarray, " precursor"]  # from the protein's quantity; NaN outside the main group


def roll_up(
    values: Float32[np.ndarray, "precursor run"],
    variance: Float32[np.ndarray, "precursor run"],
    starts: Int[np.ndarray, " bound"],
    trusted: Bool[np.ndarray, " run"],
    offsets: Float32[np.ndarray, " precursor"] | None = None,
) -> Proteins:
    """Quantify each protein, on the scale of the sum of its precursors.

    `offsets` from an earlier call put these runs on that call's scale, and come back unchanged, with new precursors
    filled in. Runs that are not trusted are measured against the others, and change nothing else.
    """
    shape = (len(starts) - 1, values.shape[1])
    result = Proteins(
        np.full(shape, np.nan, np.float32),
        np.full(shape, np.nan, np.float32),
        np.zeros(shape, np.int32),
        np.zeros(shape, bool),
        np.full(len(values), np.nan, np.float32) if offsets is None else offsets.astype(np.float32),
    )
    exact = trusted.sum() <= EXACT_RUNS
    for stack, runs, learn in siblings.blocks(starts, trusted):
        cells = siblings.weighed(stack.take(values, runs), stack.take(variance, runs))
        part = _roll_up_stack(*cells, stack.take(result.offsets), exact and learn)
        for whole, piece in zip(result[:-1], part[:-1], strict=True):
            whole[np.ix_(stack.proteins, runs)] = piece
        if learn:
            stack.put(result.offsets, part.offsets)
    return result


def _roll_up_stack(values: Cells, weights: Cells, frozen: Offsets, exact: bool) -> Proteins:
    seen, known = weights > 0, np.isfinite(frozen)
    new = ~known.any(1)
    count = seen.sum(1, dtype=np.int32)
    precursor_group, run_group = siblings.groups(seen, known)

    offsets, profiles = _against_consensus(values, weights, frozen)
    if exact and new.any():
        profiles[new] = _pairwise(values[new], weights[new], run_group[new])
        offsets[new] = siblings.weighted_median((values - profiles[:, None])[new].mT, weights[new].mT)
    for _ in range(P["irls"]):
        tempered = _tempered(values - offsets[:, :, None] - profiles[:, None], weights)
        offsets = siblings.fit_offsets(values, tempered, frozen)
        profiles = siblings.mean_profiles(values, tempered, offsets)
    variance = _variance(values - offsets[:, :, None] - profiles[:, None], weights, count)

    # A group that no frozen offset holds in place is put where its precursors add up to the protein.
    group_count = values.shape[1] + 2
    level = np.log2(_sum_by_group(np.exp2(offsets, dtype=float) * seen.any(2), precursor_group, group_count) + TINY)
    level[:, 0] = 0
    profiles = profiles + np.take_along_axis(level, run_group, 1)
    offsets = offsets - np.take_along_axis(level, precursor_group, 1)

    # The main group has the most runs, and among equals the most measurements.
    support = _sum_by_group((count > 0) + count / (count.sum(1, keepdims=True) + 1), run_group, group_count)
    main = np.where(new, support.argmax(1), 0)[:, None]
    linked = run_group == main
    return Proteins(
        np.where(count > 0, profiles, np.nan),
        np.where(count > 0, variance + _UNLINKED_VARIANCE * ~linked, np.nan),
        count,
        linked,
        np.where(known, frozen, np.where(precursor_group == main, offsets, np.nan)),
    )


def _sum_by_group(terms: Offsets, group: Int[np.ndarray, "protein member"], groups: int) -> Offsets:
    slots = group + groups * np.arange(len(group))[:, None]
    return np.bincount(slots.ravel(), terms.ravel(), groups * len(group)).reshape(-1, groups)


def _pairwise(values: Cells, weights: Cells, group: Int[np.ndarray, "protein run"]) -> Profiles:
    """MaxLFQ proper: the profile that best fits the median ratios of all pairs of runs. Each group averages 0."""
    proteins, _, runs = values.shape
    i, j = np.triu_indices(runs, 1)
    shared = weights[:, :, i] * weights[:, :, j] / (weights[:, :, i] + weights[:, :, j] + TINY)  # 1 / (var_i + var_j)
    ratio, strength = np.zeros((2, proteins, runs, runs))
    ratio[:, i, j] = siblings.weighted_median(values[:, :, i] - values[:, :, j], shared)
    strength[:, i, j] = shared.sum(1)
    if P["pair"] == 1:
        strength[:, i, j] = (shared > 0).any(1) / (np.where(shared > 0, 1 / (shared + TINY), 0).sum(1) + TINY)
    if P["pair"] == 2:
        strength[:, i, j] = (shared > 0).any(1)
    ratio, strength = ratio - ratio.mT, strength + strength.mT
    laplacian = strength.sum(2)[:, :, None] * np.eye(runs) - strength
    together = group[:, :, None] == group[:, None]
    together = together | np.eye(runs, dtype=bool)
    empty = (weights.sum(1) == 0)[:, :, None] * np.eye(runs)
    return np.linalg.solve(laplacian + together + empty, (strength * ratio).sum(2, keepdims=True))[:, :, 0]


def _against_consensus(values: Cells, weights: Cells, frozen: Offsets) -> tuple[Offsets, Profiles]:
    """The linear form: compare each run with the consensus of all runs, which the offsets are."""
    offsets = siblings.fit_offsets(values, weights, frozen)
    profiles = siblings.weighted_median(values - offsets[:, :, None], weights)
    return offsets.copy(), profiles


def _tempered(residuals: Cells, weights: Cells) -> Cells:
    return weights * (P["df"] + 1) / (P["df"] + weights * residuals**2)


def _variance(residuals: Cells, weights: Cells, count: Int[np.ndarray, "protein run"]) -> Profiles:
    misfit = (_tempered(residuals, weights) * residuals**2).sum(1)
    return ((1 + P["k"] * (1 - 1 / np.maximum(count, 1))) * (P["nu"] + misfit) / (P["nu"] + count - 1) + P["rho"] * (count - 1)) / (weights.sum(1) + TINY)
