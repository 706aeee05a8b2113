"""A report in words: what is used, what is missing, and what follows from that."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ionlake.readers import formats
from ionlake.readers.cells import Cells
from ionlake.readers.layouts import DESIGN_ROLES, Layout
from ionlake.readers.long import read_runs
from ionlake.readers.rows import q_value_filters, read_channels
from ionlake.settings import Reading
from ionlake.store import files

if TYPE_CHECKING:
    from ionlake.readers.reports import Report


@dataclass(frozen=True)
class Description:
    file: str
    format: str
    size: str
    columns: tuple[tuple[str, str], ...]  # what each is used as, and its name
    missing: tuple[str, ...]  # each with its effect
    filters: tuple[str, ...]  # the reasons for which rows are dropped
    runs: tuple[str, ...]  # those in the head
    design: str | None


def warnings_of(layout: Layout, has_ms1: bool) -> list[str]:
    """Say what a report lacks that its engine could have given."""
    format, warnings = layout.format, []
    if not layout.has_fragments and format.fragment_advice:
        used = "precursor quantities and MS1" if has_ms1 else "precursor quantities"
        warnings.append(f"The report has no fragment intensities, so its {used} are used. {format.fragment_advice}")
    elif layout.has_fragments:
        scored = layout.has("fragment_score", "fragment_interference")
        terms = {"fragment scores": scored, "MS1 intensities": has_ms1, "PEPs": layout.has("pep")}
        if lacking := [term for term in terms if not terms[term]]:
            left = _listed(["fragment intensities", *(term for term in terms if terms[term])], "and")
            warnings.append(f"The report has no {_listed(lacking, 'or')}, so errors are modelled from its {left}.")
    return warnings


def _listed(words: list[str], joint: str) -> str:
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def described(report: "Report", head: Cells, settings: Reading) -> Description:
    layout = report.layout
    columns = [(meaning, _span(found)) for role, meaning in formats.ROLES.items() if (found := layout.playing(role))]
    missing = list(report.warnings)
    if not layout.has("rt"):
        missing.append("There are no retention times, so normalisation cannot follow them.")
    if not layout.has("q_value"):
        missing.append("There are no q-values, so the rows are taken as already filtered.")
    filters = ["decoy", "no protein group", *(reason for _, reason in q_value_filters(layout, settings).values())]
    design = ", ".join(layout.playing(*DESIGN_ROLES))
    rows = f"{report.estimated_rows:,} {'cells' if layout.runs else 'rows'}"
    return Description(
        file=files.redacted(report.file.url),
        format=report.format,
        size=f"{report.file.size / 1e6:,.1f} MB, about {rows} in {report.estimated_runs:,} runs",
        columns=tuple(columns),
        missing=tuple(missing),
        filters=(*filters, *(flag.reason for flag in layout.flags)),
        runs=layout.runs or _runs(head, layout),
        design=f"In {design}. To use it, give this file as --design too." if report.has_design else None,
    )


def _runs(head: Cells, layout: Layout) -> tuple[str, ...]:
    column = layout.roles.get("precursor")
    precursor = head.names(column) if column and column in head.table.column_names else None
    runs, _ = read_runs(head, layout, read_channels(head, layout, precursor))
    return tuple(sorted(set(runs["run"].to_pylist())))


def _span(columns: list[str]) -> str:
    return columns[0] if len(columns) == 1 else f"{columns[0]} to {columns[-1]} ({len(columns):,} columns)"
