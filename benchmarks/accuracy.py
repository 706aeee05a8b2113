"""Print the tables of docs/accuracy.md: ionlake beside the top-3 sum, DIA-NN's quantities and directLFQ.

The real data are used if IONLAKE_REFERENCE_DATA names their folder, and directLFQ if it can be imported.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ionlake
from accuracy_scores import Answers, coverage, error_by_share_kept, real_scores, side_by_side, simulated_scores
from ionlake.simulation import Study, simulate

LEVELS = {"precursor": "Precursor.Id", "protein_group": "Protein.Group"}
MODES = ("high-precision", "high-accuracy")
TOP_3 = "top-3 sum"
JOBS: dict[str, dict[str, Any]] = {
    **{mode: {"quantify": {"mode": mode}} for mode in MODES},
    "legacy": {"quantify": {"mode": "legacy"}},
    TOP_3: {"quantify": {"mode": "legacy"}, "normalise": {"scheme": "global"}},
}
FOURFOLD: dict[str, Any] = {
    "runs": 12,
    "log2_fold_changes": (0, -2, 2),
    "species_shares": (70, 15, 15),
    "background": 1.5,
}
SETTINGS: dict[str, dict[str, Any]] = {
    "base": {},
    "crowded": {"interference": 2.5, "background": 0.5, "noise": 0.7},
    "high background": {"background": 2.5},
    "twice the noise": {"noise": 2},
    "MS1 is noise": {"ms1_is_noise": True},
    "tenfold loadings": {"loading_span": 10},
}
_DIRECTLFQ = "import sys, directlfq.lfq_manager as m; m.run_lfq(sys.argv[1], num_cores=1)"


@dataclass
class Tables:
    rows: defaultdict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))

    def add(self, title: str, labels: dict[str, str], scores: dict[str, float]) -> None:
        self.rows[title].append(labels | scores)

    def show(self) -> None:
        """Rows with the same labels, which differ in their seed, are averaged."""
        for title, rows in self.rows.items():
            labels = [name for name, value in rows[0].items() if isinstance(value, str)]
            table = pd.DataFrame(rows).groupby(labels, sort=False).mean()
            print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")


def matrix(table: pd.DataFrame, key: str, value: str, run: str = "run") -> pd.DataFrame:
    return table.astype({key: str, run: str}).groupby([key, run])[value].first().unstack().astype(float)


def log2(linear: pd.DataFrame) -> pd.DataFrame:
    return linear.where(linear > 0).apply(np.log2)


def answers_of(folder: Path, report: pd.DataFrame, level: str) -> Answers:
    """Without a file of truth nothing changes."""
    condition = pd.read_csv(folder / "design.tsv", sep="\t", index_col="run")["condition"]
    groups = report.set_index(report[LEVELS[level]].rename(level))["Protein.Group"].groupby(level=0).first()
    change = pd.Series(0.0, groups.index)
    if (folder / "truth.tsv").exists():
        change = groups.map(pd.read_csv(folder / "truth.tsv", sep="\t", index_col=0).iloc[:, 0]).dropna()
    return Answers(list(condition.index[condition == "A"]), list(condition.index[condition == "B"]), change)


def ours(report: Path, scratch: Path, jobs: list[str]) -> dict[str, dict[str, pd.DataFrame]]:
    """Return the tables by level and by job."""
    results = {name: ionlake.run(report, scratch / name, job=JOBS[name]) for name in jobs}
    return {
        "precursor": {name: each.precursors.compute() for name, each in results.items()},
        "protein_group": {name: each.proteins.compute() for name, each in results.items()},
    }


def directlfq(report: pd.DataFrame, scratch: Path, python: str | None) -> dict[str, pd.DataFrame]:
    """Run directLFQ on what it takes from a DIA-NN report by default: the precursor quantity and the MS1 area."""
    if python is None:
        return {}
    ions = report.melt(["Protein.Group", "Precursor.Id", "Run"], ["Precursor.Quantity", "Ms1.Area"])
    ions = ions.assign(protein=ions["Protein.Group"], ion=ions["Precursor.Id"] + ions["variable"])
    source = scratch / "ions.aq_reformat.tsv"
    ions.pivot_table("value", ["protein", "ion"], "Run", fill_value=0).to_csv(source, sep="\t")
    done = subprocess.run([python, "-c", _DIRECTLFQ, source], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"directLFQ failed:\n{done.stderr}")
    proteins = pd.read_csv(f"{source}.protein_intensities.tsv", sep="\t", index_col="protein")
    return {"directLFQ": log2(proteins)}


def add_error_bars(tables: Tables, labels: dict[str, str], table: pd.DataFrame, answers: Answers) -> None:
    values, sds, quality = (matrix(table, labels["level"], name) for name in ("log2_quantity", "log2_sd", "quality"))
    tables.add("Replicate differences within their 95% interval, %", labels, coverage(values, sds, answers))
    if labels["level"] == "precursor":
        add_filtered(tables, labels["data"], labels["method"], values, quality, answers)


def add_filtered(
    tables: Tables, data: str, method: str, values: pd.DataFrame, quality: pd.DataFrame, answers: Answers
) -> None:
    title = "Mean absolute replicate difference of precursors, by the share kept by quality"
    tables.add(title, {"data": data, "method": method}, error_by_share_kept(values, quality, answers))


def real(tables: Tables, folder: Path, scratch: Path, python: str | None) -> None:
    report = pd.read_csv(folder / "report.tsv.gz", sep="\t")
    for level, jobs in ours(folder / "report.tsv.gz", scratch, list(JOBS)).items():
        answers = answers_of(folder, report, level)
        methods = {name: matrix(table, level, "log2_quantity") for name, table in jobs.items()}
        engine = "Precursor.Normalised" if level == "precursor" else "PG.MaxLFQ"
        methods["DIA-NN"] = log2(matrix(report, LEVELS[level], engine, "Run"))
        if level == "protein_group":
            methods |= directlfq(report, scratch, python)
        labels = {"data": folder.name, "level": level}
        for name, values in side_by_side(methods, answers).items():
            tables.add("Real data", labels | {"method": name}, real_scores(values, answers))
        for mode in MODES:
            add_error_bars(tables, labels | {"method": mode}, jobs[mode], answers)
        if level == "precursor":
            quality = matrix(report, LEVELS[level], "Quantity.Quality", "Run")
            add_filtered(
                tables,
                folder.name,
                "DIA-NN",
                methods["DIA-NN"].reindex_like(methods[MODES[0]]).where(methods[MODES[0]].notna()),
                quality,
                answers,
            )


def simulated(tables: Tables, name: str, study: Study, scratch: Path, python: str | None) -> None:
    source = Path(simulate(study, scratch / "study").reports)
    report = pd.read_parquet(source)
    for level, jobs in ours(source, scratch, [*MODES, "legacy"]).items():
        answers = answers_of(source.parent, report, level)
        methods = {job: matrix(table, level, "log2_quantity") for job, table in jobs.items()}
        if level == "protein_group":
            methods |= directlfq(report, scratch, python)
        scores = {job: simulated_scores(values, answers) for job, values in side_by_side(methods, answers).items()}
        for job, own in scores.items():
            ratios = {f"{kind} / legacy": own[kind] / scores["legacy"][kind] for kind in ("changed", "unchanged")}
            title = "Simulated fourfold changes: mean absolute error in log2"
            tables.add(title, {"data": name, "level": level, "method": job}, own | ratios)
        add_error_bars(tables, {"data": name, "level": level, "method": MODES[0]}, jobs[MODES[0]], answers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="simulated studies for each setting")
    parser.add_argument("--precursors", type=int, default=5000, help="in each simulated study")
    parser.add_argument("--directlfq", default=sys.executable, metavar="PYTHON", help="a Python that has directlfq")
    arguments = parser.parse_args()
    python: str | None = arguments.directlfq
    if subprocess.run([arguments.directlfq, "-c", "import directlfq.lfq_manager"], capture_output=True).returncode:
        print("directLFQ does not import and is left out: install it, or pass --directlfq.", file=sys.stderr)
        python = None
    data = os.environ.get("IONLAKE_REFERENCE_DATA")
    if not data:
        print("The real data are left out: IONLAKE_REFERENCE_DATA is not set.", file=sys.stderr)

    tables = Tables()
    for name in ("mixture", "replicates") if data else ():
        with tempfile.TemporaryDirectory() as scratch:
            real(tables, Path(data or "") / name, Path(scratch), python)
    for name, settings in SETTINGS.items():
        for seed in range(arguments.seeds):
            study = Study(**FOURFOLD | settings, precursors=arguments.precursors, seed=seed)
            with tempfile.TemporaryDirectory() as scratch:
                simulated(tables, name, study, Path(scratch), python if name == "base" else None)
    tables.show()


if __name__ == "__main__":
    main()
