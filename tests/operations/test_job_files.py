"""The files in jobs/, with only their URLs changed. test_deploy.py runs the biobank's on a cluster."""

import json
import re
from pathlib import Path

import pandas as pd

import ionlake
from ionlake.simulation import Study, simulate
from ionlake.store import files
from support.results import LEGACY, command

JOBS = Path(__file__).parents[2] / "jobs"


def as_it_says(name, folder, bucket=""):
    """Copy a job file to a folder, run the first command that it suggests, and return what that prints."""
    text = (JOBS / name).read_text().replace("s3://biobank", bucket)
    (folder / name).write_text(re.sub(r"(?m)^scheduler = .*", "", text))
    done = command(*re.search(r"(?m)^# +ionlake ([^#\n]*)", text)[1].split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_file_is_left_out():
    assert {path.name for path in JOBS.iterdir()} == {"laptop.toml", "biobank.toml", "nightly-append.toml"}


def test_the_laptop_study(tmp_path):
    truth = pd.read_csv(simulate(Study(precursors=600), tmp_path).truth, sep="\t", index_col="protein_group")
    assert "B/A" in as_it_says("laptop.toml", tmp_path)
    tested = ionlake.open(tmp_path / "results").differential.compute().set_index("protein_group")
    found = tested["log2_fold_change"].groupby(truth["species"]).median()
    assert (found - truth.groupby("species")["log2_fold_change"].first()).abs().max() < 0.3


def test_the_plan_of_the_biobank_and_its_nightly_append(bucket, tmp_path):
    reports = [each.url for each in files.listing(simulate(Study(runs=9, precursors=300, files=3), bucket).reports)]
    assert "3 reports" in as_it_says("biobank.toml", tmp_path, bucket)
    ionlake.run(reports[:2], f"{bucket}/store", job=LEGACY)
    summary = json.loads(as_it_says("nightly-append.toml", tmp_path, bucket))
    assert (summary["snapshot"], summary["runs"]) == (2, 9)
    assert ionlake.open(f"{bucket}/store").differential["runs"].max().compute() == 9
