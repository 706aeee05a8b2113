"""Tables as lines of TSV or CSV, which scripts and spreadsheets read back as they were meant."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Spreadsheets pass over white space, and some take the full-width signs too.
_FORMULA = r"^[\s\p{Z}]*[=+\-@＝＋－＠]|^[\t\r]"
_NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def header(names: Sequence[str], separator: str) -> bytes:
    return (separator.join(_protected(pa.array(names, pa.string()), separator).to_pylist()) + "\n").encode()


def lines(table: pa.Table, separator: str) -> memoryview:
    """Return a line for each row. A null is an empty cell, and a list is a cell for each of its values."""
    if not len(table):
        return memoryview(b"")
    *cells, last = (_cells(column.combine_chunks(), separator) for column in table.columns)
    joined = pc.binary_join_element_wise(*cells, pc.binary_join_element_wise(last, "", "\n"), separator)
    _, offsets, letters = joined.buffers()
    return memoryview(letters)[: np.frombuffer(offsets, np.int32)[len(joined)]].cast("B")


def _cells(values: pa.Array, separator: str) -> pa.StringArray:
    if pa.types.is_fixed_size_list(values.type):
        starts = np.arange(len(values) + 1, dtype=np.int32) * values.type.list_size
        return pc.binary_join(pa.ListArray.from_arrays(starts, _cells(values.flatten(), separator)), separator)
    if pa.types.is_string(values.type):
        coded = values.dictionary_encode()  # names repeat, so each is looked at once
        written = _protected(coded.dictionary, separator).take(coded.indices)
    else:
        written = _in_single_precision(values) if pa.types.is_float64(values.type) else values.cast(pa.string())
    return written.fill_null("")


def _protected(names: pa.StringArray, separator: str) -> pa.StringArray:
    """Put an apostrophe before what a spreadsheet would run, and quotes around what would break a row."""
    runnable = pc.and_not(pc.match_substring_regex(names, _FORMULA), pc.match_substring_regex(names, _NUMBER))
    names = pc.if_else(runnable, pc.binary_join_element_wise("'", names, ""), names)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(names, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(names, f'["\t\r\n{separator}]'), quoted, names)


def _in_single_precision(values: pa.DoubleArray) -> pa.StringArray:
    """Everything derives from quantities in single precision, so further digits would be noise."""
    too_small = pc.less(pc.abs(values), float(np.finfo(np.float32).tiny))  # as p-values can be
    shortened = pc.replace_substring_regex(values.cast(pa.string()), r"(\.[0-9]{7})[0-9]+e", r"\1e")
    return pc.if_else(too_small, shortened, values.cast(pa.float32()).cast(pa.string()))
