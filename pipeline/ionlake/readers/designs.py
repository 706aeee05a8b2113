"""Designs: which run belongs to which condition, sample and subject."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ionlake.errors import InputError
from ionlake.readers.decoding import decoded
from ionlake.readers.headers import find_header, plain
from ionlake.store import files

_STANDARD = ("run", "condition", "sample", "fraction", "subject")


@dataclass(frozen=True)
class Matched:
    design: pd.DataFrame  # with the data's names for its runs
    unlisted: list[str]  # runs of the data that the design does not have


def read_design(source: str | pd.DataFrame) -> pd.DataFrame:
    """Read a design into cells of text, in the order of its rows."""
    if isinstance(source, pd.DataFrame):
        return source.astype(str)
    lines = decoded(files.read(files.absolute(source)), source).split("\n")
    header = find_header(lines, _STANDARD)
    rows = [row for row in csv.reader(lines[header.line + 1 :], delimiter=header.delimiter) if any(row)]
    return pd.DataFrame(rows, columns=[plain(c) if plain(c) in _STANDARD else c for c in header.columns])


def match_runs(design: pd.DataFrame, runs: Sequence[str]) -> Matched:
    if absent := sorted(set(design["run"]) - set(runs)):
        raise InputError(f"The design's run {absent[0]} is not in the data.")
    return Matched(design, sorted(set(runs) - set(design["run"])))
