"""Where an export may be written."""

import os
import posixpath
import re
from collections.abc import Iterator, Sequence

from ionlake.errors import InputError
from ionlake.store import files, snapshots
from ionlake.store.snapshots import Snapshot

_OWN_NAMES = "|".join([*(f"{folder}/" for folder in snapshots.FOLDERS), re.escape(snapshots.REPORT) + "$"])
_IN_A_STORE = re.compile(f"(?=/(?:{_OWN_NAMES}))", re.IGNORECASE)  # matches where the URL of such a store would end


def ending_of(url: str, what: str, endings: Sequence[str]) -> str:
    for ending in endings:
        if url.lower().endswith(ending):
            return ending
    choice = " or ".join(filter(None, (", ".join(endings[:-1]), endings[-1])))
    raise InputError(f"Cannot write `{what}` to {files.redacted(url)}. Give a file whose name ends in {choice}.")


def check_target(url: str, snapshot: Snapshot) -> None:
    """Refuse a place that cannot be written, that belongs to any store, or that holds an input of the snapshot."""
    shown, spellings = files.redacted(url), set(_spellings(url))
    if url.lower().startswith(("http://", "https://")):
        raise InputError(f"Cannot write to {shown}: a web address can only be read. Give a path or a bucket's URL.")
    if files.is_local(url) and os.path.isdir(url):
        raise InputError(f"{shown} is a folder. Give the name of a file.")
    stores = (each[: match.start()] for each in spellings for match in _IN_A_STORE.finditer(each))
    if url.lower().endswith(f"/{snapshots.ROOT}") or any(map(snapshots.exists, stores)):
        raise InputError(f"{shown} is a place that a store keeps for its own files. Choose another --to.")
    inputs = (*(each.url for each in snapshot.inputs), snapshot.job.compare.design)
    name = url.rpartition("/")[2]
    for each in (each for each in inputs if each and each.rpartition("/")[2] == name):
        if not spellings.isdisjoint(_spellings(each)):
            raise InputError(f"{shown} is an input of this store, and would be lost. Choose another --to.")


def _spellings(url: str) -> Iterator[str]:
    yield url
    if files.is_local(url):
        yield files.absolute(os.path.realpath(url))
    else:
        scheme, _, path = url.partition("://")
        yield f"{scheme}://{posixpath.normpath(path)}"
