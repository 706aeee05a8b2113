"""The exchange: records that are written in one grouping and read in another.

A record is a row of a NumPy structured array whose field `place` is a 64-bit hash. A writer sorts its records into
buckets by the top bits of that hash, and stores them as one object. An index holds where each bucket starts in
each object, so a reader gets any span of hashes with one ranged request to each object.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, UInt32, UInt64
from pydantic import BaseModel, ConfigDict

from ionlake.errors import StorageError
from ionlake.store import files

INDEX = "records.index"


class Span(NamedTuple):
    """The hashes from `first` to `last`, both included."""

    first: int = 0
    last: int = 2**64 - 1

    def holds(self, places: UInt64[np.ndarray, " row"]) -> Bool[np.ndarray, " row"]:
        inside: np.ndarray = (places >= np.uint64(self.first)) & (places <= np.uint64(self.last))
        return inside

    def cut_by(self, spans: "list[Span]") -> "list[Span]":
        """Return the parts of this span that lie in each of some others."""
        parts = (Span(max(self.first, other.first), min(self.last, other.last)) for other in spans)
        return [part for part in parts if part.first <= part.last]


def buckets(places: UInt64[np.ndarray, " row"], bits: int) -> np.ndarray:
    return np.asarray(places >> np.uint64(64 - bits), np.uint16)


def taken(records: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `records[rows]`, copied as whole records, which is several times faster than field by field."""
    return records.view(f"V{records.itemsize}").take(rows).view(records.dtype)


def bucketed(records: np.ndarray, bits: int) -> tuple[np.ndarray, UInt32[np.ndarray, "edge 2"]]:
    """Sort records by bucket. Also return, at each edge of a bucket, the count and the checksum of all before it.

    The checksum is the sum of the 32-bit words, so that of any span of buckets is the difference of two edges.
    """
    bucket = buckets(records["place"], bits)
    ordered = taken(records, np.argsort(bucket, kind="stable"))
    sizes = np.bincount(bucket, minlength=2**bits)
    starts = (np.cumsum(sizes) - sizes)[sizes > 0]
    sums = np.zeros(2**bits, np.uint32)
    sums[sizes > 0] = np.add.reduceat(ordered.view(np.uint32), starts * (records.itemsize // 4), dtype=np.uint32)
    edges = np.zeros((2**bits + 1, 2), np.uint32)
    edges[1:] = np.cumsum(np.stack([sizes.astype(np.uint32), sums], axis=1), axis=0, dtype=np.uint32)
    return ordered, edges


def object_name(partition: int, piece: int) -> str:
    return f"{partition:05}.{piece}.records"


class Exchange(BaseModel):
    """The shape of an exchange. Its index is a table of pairs of 32-bit numbers, with a column for each object.

    The first row holds the numbers in the objects' names, and each further row one edge, so one request gets it.
    """

    model_config = ConfigDict(frozen=True)

    objects: int
    bits: int
    fields: tuple[tuple[str, str, tuple[int, ...]], ...]  # the name, NumPy type and shape of each

    @classmethod
    def of(cls, columns: UInt32[np.ndarray, "object row 2"], record: np.dtype) -> "Exchange":
        fields = tuple((name, record[name].base.str, record[name].shape) for name in record.names or ())
        return cls(objects=len(columns), bits=(columns.shape[1] - 2).bit_length() - 1, fields=fields)

    @property
    def record(self) -> np.dtype:
        return np.dtype(list(self.fields))

    def read(self, folder: str, span: Span) -> np.ndarray:
        """Return the records whose place lies in a span, in no particular order."""
        shift, width = 64 - self.bits, self.record.itemsize
        names, before, after = self._index_rows(folder, 0, (span.first >> shift) + 1, (span.last >> shift) + 2)
        urls = [f"{folder}/{object_name(*numbers)}" for numbers in names.tolist()]
        starts, sizes = before[:, 0].astype(np.int64), after[:, 0].astype(np.int64) - before[:, 0]
        records = np.empty(sizes.sum(), self.record)
        targets = np.split(records.view(np.uint8), np.cumsum(sizes)[:-1] * width)
        files.read_into(list(zip(urls, (starts * width).tolist(), targets, strict=True)))
        for url, target, checksum in zip(urls, targets, after[:, 1] - before[:, 1], strict=True):
            if target.view(np.uint32).sum(dtype=np.uint32) != checksum:
                raise StorageError(f"{files.redacted(url)} or its index is damaged. Run `ionlake verify`.")
        inside = span.holds(records["place"])
        return records if inside.all() else taken(records, np.flatnonzero(inside))

    def _index_rows(self, folder: str, *numbers: int) -> UInt32[np.ndarray, "row object 2"]:
        url, rows = f"{folder}/{INDEX}", np.empty((len(numbers), self.objects * 8), np.uint8)
        files.read_into([(url, number * row.size, row) for number, row in zip(numbers, rows, strict=True)])
        pairs = rows.view("<u4").reshape(len(numbers), -1, 2)
        if (pairs[1, :, 0] > pairs[2, :, 0]).any():
            raise StorageError(f"{files.redacted(url)} is damaged. Run `ionlake verify`.")
        return pairs
