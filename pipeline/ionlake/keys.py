"""Stable 64-bit keys for names. Partitions and samples follow these, so never the order of the input.

Stores hold keys, so these functions are part of the format: they must not change.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from jaxtyping import UInt64


def scrambled(values: UInt64[np.ndarray, "*any"]) -> UInt64[np.ndarray, "*any"]:
    """Apply SplitMix64, after which every bit of the result depends on every bit of the value."""
    mixed: np.ndarray = values + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))


def name_keys(names: pa.Array | pa.ChunkedArray | Sequence[str]) -> UInt64[np.ndarray, " name"]:
    """Hash each name: the sum of its bytes, each times a random number that belongs to its position."""
    if isinstance(names, pa.ChunkedArray):
        names = names.combine_chunks()
    text = names.cast(pa.large_string()) if isinstance(names, pa.Array) else pa.array(names, pa.large_string())
    if not len(text):
        return np.empty(0, np.uint64)
    _, offset_buffer, byte_buffer = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(text) + 1, text.offset * 8)
    letters = np.frombuffer(byte_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    offsets = offsets - offsets[0]
    lengths = np.diff(offsets)
    multipliers = scrambled(np.arange(lengths.max(), dtype=np.uint64))
    position = np.arange(len(letters)) - np.repeat(offsets[:-1], lengths)
    running = np.zeros(len(letters) + 1, np.uint64)
    np.cumsum(multipliers[position] * (letters + np.uint64(1)), out=running[1:])
    return scrambled(np.diff(running[offsets]))
