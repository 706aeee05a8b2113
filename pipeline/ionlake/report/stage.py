"""The stage that writes a snapshot's report."""

from html import escape

from ionlake.stages.session import Session
from ionlake.store.snapshots import REPORT, Snapshot
from ionlake.store.stage import Finished, Outcome, Stage


def write_report(session: Session, snapshot: Snapshot) -> Finished:
    """Write the report of a snapshot that is about to be committed."""

    def make(stage: Stage) -> Finished:
        part = stage.part()
        warnings = "".join(f"<li>{escape(warning)}" for warning in snapshot.warnings)
        part.write(REPORT, f"<!doctype html><meta charset=utf-8><title>ionlake</title><ul>{warnings}</ul>".encode())
        return stage.finish(part, Outcome())

    return session.once("report", [*snapshot.stages, snapshot.number, snapshot.job, snapshot.warnings], make)
