"""What every test returns, and the correction for testing many proteins."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

MIN_REPLICATES = 2  # values that a protein or precursor needs in each condition of a contrast


class Estimates(NamedTuple):
    """One contrast for each row. All three are NaN where a row could not be tested."""

    log2_fold_change: Float[np.ndarray, " row"]
    log2_se: Float[np.ndarray, " row"]
    p_value: Float[np.ndarray, " row"]


def benjamini_hochberg(p_values: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
    """Return q-values. Rows without a p-value are not counted as tests, and get none."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    q_values = np.full(len(p_values), np.nan)
    q_values[order] = np.minimum.accumulate(adjusted[::-1])[::-1]
    return q_values
