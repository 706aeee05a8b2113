"""Names and numbers as text, read back by Python's own CSV reader."""

import csv
import io

import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionlake.exports import text
from ionlake.exports.diann import intensities
from ionlake.exports.selection import natural_order
from support.results import wide_table

FORMULAS = ["=cmd()", "+A1", "-2+3", "@SUM(A1)", '=HYPERLINK("a","b")']
HARMLESS = ["001", "1e5", "NA", "SEPT2", "-80", "é ü", "a=b", "../a", "a\tb", "a\nb", 'a"b', "a,b"]


def read_back(table, separator="\t"):
    content = text.header(table.column_names, separator) + bytes(text.lines(table, separator))
    return list(csv.reader(io.StringIO(content.decode(), newline=""), delimiter=separator, strict=True))


@given(st.lists(st.text(st.sampled_from("=+-@'\"\t\r\n,; a1.é")), min_size=1), st.sampled_from("\t,"))
def test_no_name_breaks_a_row_or_starts_a_formula(names, separator):
    table = pa.table({names[0]: names, "the number": np.full(len(names), -1.5, np.float32)})
    header, *rows = read_back(table, separator)
    assert [row[1:] for row in rows] == [["-1.5"]] * len(names)
    for name, (cell, _) in zip([names[0], *names], [header, *rows], strict=True):
        if name.lstrip().startswith(tuple("=+-@")) or name.startswith(tuple("\t\r")):
            assert cell == "'" + name or np.isfinite(float(cell))
        else:
            assert cell == name


def test_awkward_names_come_through_every_export(quantified, exported, tmp_path):
    names, in_text = FORMULAS + HARMLESS, {*("'" + name for name in FORMULAS), *HARMLESS}
    table = wide_table(names, len(names)).assign(protein=np.repeat(names, 3), genes=np.repeat(names, 3))
    design = pd.DataFrame({"run": names, "condition": np.resize(["-dox", "+dox"], len(names))})
    results = quantified(table.melt(["protein", "ion", "genes"], var_name="run", value_name="intensity"), design)
    for ending, expected, mark in ((".tsv", in_text, "'"), (".csv", in_text, "'"), (".parquet", set(names), "")):
        proteins, wide = exported(results, "proteins", ending), exported(results, "pg-matrix", ending)
        assert set(proteins["run"]) == set(proteins["protein_group"]) == set(proteins["genes"]) == expected
        assert set(wide.columns[5:]) == set(wide["Protein.Group"]) == expected
        assert set(exported(results, "msstats", ending)["Condition"]) == {f"{mark}-dox", f"{mark}+dox"}
        differential = exported(results, "differential", ending)
        assert set(differential["contrast"]) == {f"{mark}+dox/-dox"}
        assert differential["log2_fold_change"].astype(float).min() < 0
    results.export("anndata", tmp_path / "a.h5ad")
    found = anndata.read_h5ad(tmp_path / "a.h5ad")
    assert set(found.obs_names) == set(found.var_names) == set(names)


@pytest.mark.parametrize(
    ("value", "kind", "written"),
    [
        (17.3, pa.float32(), "17.3"),
        (float(np.float32(-0.1)), pa.float64(), "-0.1"),
        (1 / 3, pa.float64(), "0.33333334"),
        (1e-200 / 3, pa.float64(), "3.3333333e-201"),
        (0.0, pa.float64(), "0"),
        (None, pa.float64(), ""),
    ],
)
def test_numbers_have_no_false_digits(value, kind, written):
    assert read_back(pa.table({"name": ["a"], "number": pa.array([value], kind)}))[1] == ["a", written]


@given(st.floats(-40, 60, width=32))
def test_a_linear_quantity_has_six_digits(log2_quantity):
    [_, [written]] = read_back(pa.table({"intensity": intensities(np.array([log2_quantity], np.float32))}))
    assert float(written) == float(f"{2**log2_quantity:.6g}")


def test_natural_order():
    names = ["001", "1", "2", "10", "a2_9", "A2_10", "a10_1", "b"]
    assert [names[::-1][place] for place in natural_order(names[::-1])] == names
