"""Leases let a clean-up run beside jobs without a lock.

A job claims each stage before it looks at it, and a clean-up claims all that it means to delete. Each writes its
claim first and reads the other's second, so at least one sees the other: the job waits, or the clean-up spares.
"""

import logging
import threading
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from ionlake.errors import InputError, StorageError
from ionlake.store import files

Holder = Literal["job", "clean"]
LIFE_SECONDS = 600  # far longer than a renewal takes, or than the clocks of two machines differ
_RENEWAL_SECONDS = 60
log = logging.getLogger("ionlake")


class _Claims(BaseModel):
    expires: float
    names: set[str]


class Lease:
    """Claims on names in a store, renewed until the block ends. Those of a killed process lapse."""

    def __init__(self, store: str, holder: Holder) -> None:
        self.url = f"{store}/leases/{holder}-{uuid.uuid4().hex}.json"
        self._store, self._holder = store, holder
        self._names: set[str] = set()
        self._writing, self._ended = threading.Lock(), threading.Event()
        self._renewer = threading.Thread(target=self._keep_alive, daemon=True)

    def __enter__(self) -> Self:
        self._renew()
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._renewer.join()
        with suppress(StorageError, InputError):  # it lapses by itself
            files.remove([self.url])

    def claim(self, names: Iterable[str]) -> None:
        """Claim names. A job then waits until no clean-up is deleting any of them."""
        names = set(names)
        self._renew(names)
        if self._holder == "job" and names & self.claimed_by("clean"):
            log.info("Waiting for a clean-up of the store to end", extra={"fields": {"event": "waiting"}})
            while names & self.claimed_by("clean"):
                time.sleep(1)

    def claimed_by(self, holder: Holder) -> set[str]:
        return claimed(self._store, holder, but=self.url)

    def _renew(self, names: Iterable[str] = ()) -> None:
        with self._writing:
            self._names.update(names)
            files.write(
                self.url, _Claims(expires=time.time() + LIFE_SECONDS, names=self._names).model_dump_json().encode()
            )

    def _keep_alive(self) -> None:
        while not self._ended.wait(_RENEWAL_SECONDS):
            with suppress(StorageError, InputError):  # there are several more tries before it lapses
                self._renew()


def claimed(store: str, holder: Holder, but: str = "") -> set[str]:
    """Return every name under a live lease of one kind of holder."""
    leases = _leases(store, f"{holder}-").items()
    return {name for url, claims in leases if url != but and claims.expires > time.time() for name in claims.names}


def lapsed(store: str) -> list[str]:
    return [url for url, claims in _leases(store, "").items() if claims.expires <= time.time()]


def _leases(store: str, prefix: str) -> dict[str, _Claims]:
    found = {}
    for name in (file.url.rpartition("/")[2] for file in files.listing(f"{store}/leases")):
        if name.startswith(prefix) and name.endswith(".json"):
            url = f"{store}/leases/{name}"
            with suppress(FileNotFoundError, ValidationError):  # given up since the listing
                found[url] = _Claims.model_validate_json(files.read(url))
    return found
