"""The reader of long tables, in which a row belongs to one run."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float32, Int32

from ionlake.readers.cells import Cells, Coded, distinct, is_missing
from ionlake.readers.features import RUNS, Features
from ionlake.readers.fragments import Fragments, read_fragments
from ionlake.readers.layouts import Layout
from ionlake.readers.rows import NO_INTENSITY, Rows, linear, without_channel
from ionlake.settings import Reading

RUN_ROLES = ("run", "file", "channel")
FOLDERS = r"^.*[\\/]"
EXTENSIONS = r"(?i)(\.(raw|mzml|mzxml|mgf|d|wiff2?|scan|dia|htrms|hdf|gz|zip|tar))+$"


def read_long(cells: Cells, layout: Layout, settings: Reading, slots: int) -> Features:
    roles = layout.roles
    rows = Rows(cells, layout, settings)
    sieve = rows.sieve
    runs, run = read_runs(cells, layout, rows.precursor)
    sieve.drop(run < 0, "no run named")
    if pattern := layout.format.label_in_sequence:
        rows.precursor = rows.precursor.renamed(without_channel(rows.precursor.names, pattern))

    def numbers(role: str) -> Float32[np.ndarray, " row"]:
        return cells.numbers(roles[role]) if role in roles else np.full(len(cells), np.nan, np.float32)

    fragments = read_fragments(cells, layout, settings, slots)
    ms1 = linear(
        numbers("ms1_intensity"), layout, settings, lambda why, row: cells.refusal(row, roles["ms1_intensity"], why)
    )
    ms1_score = np.clip(numbers("ms1_score"), 0, 1)
    if isotope := layout.ms1_fragment:
        names = cells.names(roles["fragment"])
        is_ms1 = names.where(pc.equal(names.names, isotope))
        sieve.drop(names.where(pc.starts_with(names.names, f"{isotope} [")), "isotope other than the monoisotopic")
        ms1, ms1_score = (
            np.where(is_ms1, fragments.intensity[:, 0], ms1),
            np.where(is_ms1, fragments.score[:, 0], ms1_score),
        )
        fragments = Fragments(
            *(np.where(is_ms1[:, None], none, each) for none, each in zip((0, 0, np.nan), fragments, strict=True))
        )
    sieve.drop((fragments.intensity.max(axis=1) == 0) & (ms1 == 0), NO_INTENSITY)

    kept = np.flatnonzero(sieve.kept)
    precursors, precursor = rows.catalogue(kept)
    rt_minutes = numbers("rt").take(kept) / np.float32(layout.format.rt_per_minute)
    return Features(
        runs=runs,
        precursors=precursors,
        run=run.take(kept),
        precursor=precursor,
        rt_minutes=np.where(np.isfinite(rt_minutes), rt_minutes, np.nan),
        pep=np.clip(numbers("pep").take(kept), 0, 1),
        ms1_intensity=ms1.take(kept),
        ms1_score=ms1_score.take(kept),
        fragment=_kept(fragments.key, kept),
        intensity=_kept(fragments.intensity, kept),
        score=_kept(fragments.score, kept),
        rows_read=len(cells),
        dropped=sieve.dropped,
    )


def _kept(matrix: np.ndarray, kept: np.ndarray) -> np.ndarray:
    matrix = np.array(matrix, order="C", copy=None if matrix.flags.writeable else True)
    return matrix if len(kept) == len(matrix) else matrix.take(kept, axis=0)


def read_runs(
    cells: Cells, layout: Layout, precursor: Coded | None = None
) -> tuple[pa.Table, Int32[np.ndarray, " row"]]:
    """Return the runs of all rows, filtered or not, and each row's place among them: -1 where it names none.

    Each channel is a run of its own, named `run [channel]`.
    """
    parts = {role: cells.names(layout.roles[role]) for role in RUN_ROLES if role in layout.roles}
    pattern = layout.format.label_in_sequence
    if pattern and precursor and pc.any(pc.match_substring(precursor.names, "-")).as_py():
        channels = pc.struct_field(pc.extract_regex(precursor.names, pattern), "channel")
        if channels.null_count < len(channels):
            parts["channel"] = precursor.renamed(channels.fill_null(""))
    codes, examples = distinct(*parts.values())
    text = {role: part.of(examples) for role, part in parts.items()}
    paths = text.get("file", pa.repeat("", len(examples)))
    names = text["run"] if "run" in text else file_stems(paths)
    named = np.asarray(pc.not_equal(names, ""))
    if "channel" in text:
        channels = text["channel"]
        unlabelled = pc.is_in(pc.ascii_lower(channels), pa.array(layout.format.unlabelled, pa.string()))
        labelled = pc.binary_join_element_wise(names, " [", channels, "]", "")
        names = pc.if_else(pc.or_(unlabelled, is_missing(channels)), names, labelled)
    runs = pa.table([names, paths], schema=RUNS).filter(named)
    merged, first = distinct(
        *(
            Coded(each.indices.to_numpy(), each.dictionary)
            for each in (column.combine_chunks().dictionary_encode() for column in runs.columns)
        )
    )
    place = np.full(len(named), -1, np.int32)
    place[named] = merged
    return runs.take(first), place.take(codes)


def file_stems(paths: pa.StringArray) -> pa.StringArray:
    """Take the folders and the extensions of raw data off paths, as DIA-NN does to name a run."""
    names = pc.replace_substring_regex(pc.utf8_rtrim(paths, "/\\"), FOLDERS, "")
    return pc.replace_substring_regex(names, EXTENSIONS, "")
