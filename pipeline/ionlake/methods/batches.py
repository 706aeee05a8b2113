"""Correction of known batches, for each precursor."""

import numpy as np
from jaxtyping import Bool, Float32, Int

Matrix = Float32[np.ndarray, "precursor run"]


def level_batches(
    values: Matrix,
    batch: Int[np.ndarray, " run"],
    condition: Int[np.ndarray, " run"] | None,
    trusted: Bool[np.ndarray, " run"],
) -> Matrix:
    """Fit `condition + batch` to each precursor by least squares, and subtract the batch terms.

    A run with a negative batch is left as it is; one with a negative condition is corrected but not fitted.
    """
    condition = np.zeros_like(batch) if condition is None else condition
    fitted = trusted & (batch >= 0) & (condition >= 0)
    if not fitted.any():
        return values
    in_batch = (batch[:, None] == np.unique(batch[fitted])).astype(float)
    in_condition = (condition[:, None] == np.unique(condition[fitted])).astype(float)
    nb, nc = in_batch.shape[1], in_condition.shape[1]
    cell = (in_batch[:, :, None] * in_condition[:, None]).reshape(len(batch), -1)
    seen = np.isfinite(values) & fitted
    filled = np.where(seen, values, 0)
    count = (seen @ cell).reshape(-1, nb, nc)
    share = count / np.maximum(count.sum(1, keepdims=True), 1)
    matrix = (count.sum(2) * (1 + 1e-8) + 1e-8)[:, :, None] * np.eye(nb) - share @ count.mT
    effects = np.linalg.solve(matrix, (filled @ in_batch)[:, :, None] - share @ (filled @ in_condition)[:, :, None])
    return (values - effects[:, :, 0] @ in_batch.T).astype(np.float32)
