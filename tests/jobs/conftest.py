from types import SimpleNamespace

import pandas as pd
import pytest

import ionlake
from ionlake.simulation import Study, simulate


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Eight simulated runs, and a whole job on them that no test may change."""
    folder = tmp_path_factory.mktemp("study")
    written = simulate(Study(runs=8, precursors=1500), folder)
    return SimpleNamespace(
        path=written.reports,
        design_path=written.design,
        report=pd.read_parquet(written.reports).pipe(
            lambda rows: rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))
        ),
        design=pd.read_csv(written.design, sep="\t"),
        truth=pd.read_csv(written.truth, sep="\t", index_col="protein_group"),
        store=folder / "results",
        results=ionlake.run(written.reports, folder / "results", design=written.design),
    )
