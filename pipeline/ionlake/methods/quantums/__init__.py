"""QuantUMS: precursor quantities and their variances from MS1 and fragment signals. See docs/quantums.md.

cells      the transformed intensities and scores
errors     the variance and the bias of each signal
estimate   weighted averages over runs and features
quantities what the stages call, with frozen references and untrusted runs
loss       what training minimises; the only module that imports JAX
search     Armijo backtracking with momentum
training   the driver's side of training
"""

from ionlake.methods.quantums.model import Model
from ionlake.methods.quantums.quantities import REFERENCE_SIZE, Quantities, quantify
from ionlake.methods.quantums.sample import InMemorySample, Sample, sample_shape
from ionlake.methods.quantums.training import rescaled, train

__all__ = [
    "REFERENCE_SIZE",
    "InMemorySample",
    "Model",
    "Quantities",
    "Sample",
    "quantify",
    "rescaled",
    "sample_shape",
    "train",
]
