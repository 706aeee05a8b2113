"""One small store with a history: a run, an append, and a roll-up by gene."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ionlake

UNCHANGED = {"quantify": {"mode": "legacy"}, "normalise": {"scheme": "none"}}


def diann_report(runs, proteins, seed):
    """Three precursors for each protein group, and two groups for each gene. A tenth of the cells are missing."""
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([runs, range(3 * proteins)], names=["Run", "n"]).to_frame(index=False)
    n, protein = cells.pop("n"), cells.index % (3 * proteins) // 3
    letters = ["".join("ACDEFGHIKL"[int(digit)] for digit in f"{each:03}") for each in n]
    report = cells.assign(
        **{
            "File.Name": "D:\\raw\\" + cells["Run"] + ".raw",
            "Protein.Group": [f"P{each};Q{each}" if each % 5 == 0 else f"P{each}" for each in protein],
            "Protein.Names": [f"N{each}_HUMAN" for each in protein],
            "Genes": [f"G{each // 2}" if each > 1 else "" for each in protein],
            "Proteotypic": (n % 3 > 0).astype(int),
            "Stripped.Sequence": [f"M{each}K" for each in letters],
            "Modified.Sequence": [f"M(UniMod:35){each}K" for each in letters],
            "Precursor.Charge": 2 + n % 2,
            "Precursor.Quantity": np.exp2(14 + n % 11 + rng.normal(0, 1, len(n)) / (2 + n % 11)).round(),
        }
    )
    report["Precursor.Id"] = report["Modified.Sequence"] + report["Precursor.Charge"].astype(str)
    return report[rng.random(len(report)) > 0.1]


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    first = diann_report(["run10", "run2", "run1", "run3", "run20", "run9"], 40, seed=0)
    later = diann_report(["run4", "run11"], 44, seed=1)
    first.to_parquet(folder / "first.parquet")
    later.to_parquet(folder / "later.parquet")
    runs = ["run1", "run2", "run3", "run4", "run9", "run10", "run11", "run20"]
    design = pd.DataFrame({"run": runs, "condition": list("ABABABAB"), "age": ["31", "45.5", "NA", *"56789"]})
    design["plate"], design["tube"] = list("11112222"), [f"00{n}" for n in range(8)]
    design[design["run"].isin(first["Run"])].to_csv(folder / "design.tsv", sep="\t", index=False)
    store = folder / "store"
    return SimpleNamespace(
        folder=folder,
        store=store,
        runs=runs,
        report=pd.concat([first, later]),
        first=ionlake.run(folder / "first.parquet", store, design=folder / "design.tsv", job=UNCHANGED),
        appended=ionlake.append(folder / "later.parquet", store, design=design),
        by_gene=ionlake.rollup(store, job={"rollup": {"by": "gene", "exclude_runs": ["run20"]}}),
    )


@pytest.fixture
def quantified(tmp_path):
    """Make a store of a DataFrame, whose quantities stay as they are."""
    return lambda frame, design=None: ionlake.run(frame, tmp_path / "store", design=design, job=UNCHANGED)


@pytest.fixture
def exported(tmp_path):
    """Export to a file, and read it back with pandas. Text comes back as text."""

    def export(results, what, ending=".parquet", **cuts):
        results.export(what, path := tmp_path / f"export{ending}", **cuts)
        if ending == ".parquet":
            return pd.read_parquet(path)
        return pd.read_csv(path, sep="\t" if ".tsv" in ending else ",", dtype=str, keep_default_na=False)

    return export


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small store take the path of a large one."""
    for name, value in {"source.BLOCK_CELLS": 100, "source.PIECE_CELLS": 30, "stored.PIECE_CELLS": 70}.items():
        monkeypatch.setattr(f"ionlake.exports.{name}", value)
    monkeypatch.setattr("ionlake.exports.writers._ROW_GROUP_BYTES", 2000)
