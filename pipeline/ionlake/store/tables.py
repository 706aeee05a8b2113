"""The tables of a snapshot. Each column is declared once, with its type and meaning."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ionlake.errors import StorageError
from ionlake.store import files


def column(name: str, kind: pa.DataType, meaning: str, *, nullable: bool = False) -> pa.Field:
    return pa.field(name, kind, nullable, {"meaning": meaning})


RUN = column("run", pa.string(), "The run, as the report names it.")
PRECURSOR = column("precursor", pa.string(), "The precursor, as the report names it.")
PROTEIN_GROUP = column("protein_group", pa.string(), "The protein group; the gene after a roll-up by gene.")
_REPORTED_GROUP = column("protein_group", pa.string(), "The protein group, as the report names it.")
GENES = column("genes", pa.string(), "Gene names from the report; empty where it has none.")
PROTEIN_NAMES = column("protein_names", pa.string(), "Protein names from the report; empty where it has none.")
CONTAMINANT = column("contaminant", pa.bool_(), "Whether the report marks the protein as a contaminant.")
_MEASUREMENT = [
    column("log2_quantity", pa.float32(), "The normalised quantity, in log2."),
    column("log2_sd", pa.float32(), "The standard deviation of its measurement error, in log2."),
    column("quality", pa.float32(), "1 / (1 + SD), with the SD in natural logs."),
]

PRECURSORS = pa.schema([RUN, PRECURSOR, _REPORTED_GROUP, *_MEASUREMENT, GENES, PROTEIN_NAMES, CONTAMINANT])
PROTEINS = pa.schema(
    [
        RUN,
        PROTEIN_GROUP,
        *_MEASUREMENT,
        column("precursors", pa.int32(), "How many precursors were used in this run."),
        column("linked", pa.bool_(), "False where no shared precursor ties the run to most others: do not compare."),
        GENES,
        PROTEIN_NAMES,
        CONTAMINANT,
    ]
)
RUNS = pa.schema(
    [
        RUN,
        column("file", pa.string(), "The raw file, as the report names it; empty where it does not."),
        column("input", pa.string(), "The report that the run came from."),
        column("precursors", pa.int64(), "How many precursors were quantified."),
        column("blank", pa.bool_(), "Whether the run is nearly empty, and so moves no other run's numbers."),
        column("log2_factor", pa.float32(), "What normalisation subtracted, on average.", nullable=True),
        column("quality", pa.float32(), "The mean quality of its precursors.", nullable=True),
        column("feature_misfit", pa.float32(), "How far its features disagree, in the model's terms.", nullable=True),
        column("sibling_misfit", pa.float32(), "How far precursors of one protein disagree in it.", nullable=True),
        column("coverage", pa.float32(), "The share of such disagreements within the 95% interval.", nullable=True),
    ]
)


class TableWriter:
    """Builds one Parquet file in memory, a row group at a time. Text may come as dictionary arrays."""

    def __init__(self, schema: pa.Schema) -> None:
        self._sink = pa.BufferOutputStream()
        text = [each.name for each in schema if each.type == pa.string()]
        coded = pa.dictionary(pa.int32(), pa.string())
        self._written = pa.schema([each.with_type(coded) if each.name in text else each for each in schema])
        self._writer = pq.ParquetWriter(
            self._sink,
            self._written,
            use_dictionary=text,
            write_statistics=False,  # rows are in the order of hashes, so a range of names says nothing
            write_page_checksum=True,
            store_schema=False,  # every reader then sees plain text, and none a category
        )

    def add(self, columns: Mapping[str, object]) -> None:
        arrays = [_as_array(columns[each.name], each) for each in self._written]
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._written))

    def content(self) -> memoryview:
        self._writer.close()
        return memoryview(self._sink.getvalue())


def _as_array(values: Any, declared: pa.Field) -> pa.Array | pa.ChunkedArray:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        coded = pa.types.is_dictionary(declared.type)
        values = pa.array(values, pa.string() if coded else None, from_pandas=declared.nullable)  # NaN becomes null
    return values.cast(declared.type)


def parquet(schema: pa.Schema, columns: Mapping[str, object]) -> memoryview:
    writer = TableWriter(schema)
    writer.add(columns)
    return writer.content()


@contextmanager
def opened(url: str) -> Iterator[pq.ParquetFile]:
    """Open one file of a stored table. Each page is checked against its checksum as it is read."""
    try:
        with files.reading(url) as file:
            try:
                yield pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=not files.is_local(url))
            except (pa.ArrowInvalid, OSError) as error:
                if isinstance(error, OSError) and not re.search("CRC|[Tt]hrift|Corrupt", str(error)):
                    raise
                raise StorageError(f"{files.redacted(url)} is damaged. Run `ionlake verify`.") from error
    except FileNotFoundError:
        raise StorageError(f"{files.redacted(url)} is missing. Run `ionlake verify`.") from None


def read_frame(url: str, columns: list[str] | None = None, empty: bool = False) -> pd.DataFrame:
    with opened(url) as file:
        table = file.schema_arrow.empty_table() if empty else file.read(columns)
    frame: pd.DataFrame = table.to_pandas(types_mapper={pa.string(): pd.StringDtype("pyarrow")}.get)
    return frame
