"""Where an export may be written."""

import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ionlake.errors import InputError, StorageError
from ionlake.store import files, snapshots
from ionlake.store.snapshots import Snapshot
from ionlake.wording import joined

_OWN_NAMES = "|".join([*(f"{folder}/" for folder in snapshots.FOLDERS), re.escape(snapshots.REPORT) + "$"])
_IN_A_STORE = re.compile(f"(?=/(?:{_OWN_NAMES}))", re.IGNORECASE)  # matches where the URL of such a store would end
_RECENT = 20  # snapshots; a nightly append leaves thousands, each of which lists the reports of those before it


def ending_of(url: str, what: str, endings: Sequence[str]) -> str:
    for ending in endings:
        if url.lower().endswith(ending):
            return ending
    choice = joined(endings, "or")
    raise InputError(f"Cannot write `{what}` to {files.redacted(url)}. Give a file whose name ends in {choice}.")


def check_target(url: str, store: str, snapshot: Snapshot) -> None:
    """Refuse a place that cannot be written, that belongs to any store, or that holds an input of this one."""
    shown, spellings = files.redacted(url), set(_spellings(url))
    if url.lower().startswith(("http://", "https://")):
        raise InputError(f"Cannot write to {shown}: a web address can only be read. Give a path or a bucket's URL.")
    if files.is_local(url) and os.path.isdir(url):
        raise InputError(f"{shown} is a folder. Give the name of a file.")
    stores = (each[: match.start()] for each in spellings for match in _IN_A_STORE.finditer(each))
    if url.lower().endswith(f"/{snapshots.ROOT}") or any(map(snapshots.exists, stores)):
        raise InputError(f"{shown} is a place that a store keeps for its own files. Choose another --to.")
    name = url.rpartition("/")[2]
    namesakes = (
        {each for each in _inputs(store, snapshot) if each.rpartition("/")[2] == name} if files.info(url) else ()
    )
    if any(spellings.intersection(_spellings(each)) for each in namesakes):
        raise InputError(f"{shown} is an input of this store, and would be lost. Choose another --to.")


def _inputs(store: str, snapshot: Snapshot) -> Iterator[str]:
    """Yield the reports and designs of a snapshot and of the latest ones, which need not share any."""
    yield from _inputs_of(snapshot)
    for number in snapshots.numbers(store)[-_RECENT:]:
        with suppress(FileNotFoundError, StorageError):  # another snapshot's loss does not stop this export
            yield from _inputs_of(snapshots.read(store, number))


def _inputs_of(snapshot: Snapshot) -> Iterator[str]:
    return filter(None, (snapshot.job.compare.design, *(each.url for each in (*snapshot.inputs, *snapshot.set_aside))))


def _spellings(url: str) -> Iterator[str]:
    yield url
    if files.is_local(url):
        yield files.absolute(os.path.realpath(url))
    else:
        scheme, _, path = url.partition("://")
        yield f"{scheme}://{posixpath.normpath(path)}"
