"""Files behind URLs. A folder and a bucket are served by the same functions, and no write is seen half done."""

import errno
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

import fsspec
import numpy as np
from jaxtyping import UInt8

from ionlake.errors import InputError, StorageError
from ionlake.store import disks

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")  # two letters at least: C:// is a drive
_REQUESTS = 32  # in flight at once, for each task
_S3 = ("s3://", "s3a://")
_S3_KEYS = re.compile(r"(s3a?://)(?!arn:)[^\s/]*:\S*@")  # a secret key may have slashes
_ATTEMPTS = 5  # by botocore, with back-off, at any error that may pass
_ROUNDS = 3  # of those, by s3fs, where the server throttles or the connection breaks
_PARTS = 4  # in flight at once, of an upload that is large enough to have parts


@dataclass(frozen=True)
class FileInfo:
    url: str
    size: int
    version: str  # the ETag or the time of the last change: differs once the file has been rewritten


def is_local(url: str) -> bool:
    return not _SCHEME.match(url)


def absolute(location: str | os.PathLike[str]) -> str:
    """Return the form of a path or URL that means the same on every worker."""
    url = os.fspath(location).removeprefix("file://")
    return os.path.abspath(os.path.expanduser(url)).replace(os.sep, "/") if is_local(url) else url.rstrip("/")


def redacted(text: str) -> str:
    """Remove the passwords and signatures of any URL in a text that is to be shown or stored."""
    text = _S3_KEYS.sub(r"\1", text)
    return re.sub(r"(https?://[^\s?]+)\?\S+", r"\1", re.sub(r"(://)[^\s/]*@", r"\1", text))


def filesystem(url: str) -> tuple[Any, str]:
    """Return fsspec's file system for a URL, and the path within it."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    if _S3_KEYS.match(url):
        raise InputError(f"Take the keys out of {redacted(url)}, and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.")
    try:
        system = _s3() if url.startswith(_S3) else fsspec.filesystem(url.partition("://")[0])
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot open {redacted(url)}: {error}.") from None
    return system, system._strip_protocol(url)


def _s3() -> Any:
    attempts = {} if "AWS_MAX_ATTEMPTS" in os.environ else {"total_max_attempts": _ATTEMPTS}
    system = fsspec.filesystem(
        "s3",
        use_listings_cache=False,  # another job may have written since
        default_cache_type="none",  # ranges are read once, so reading ahead only wastes bytes
        max_concurrency=1,  # or each read first asks for the size, and a large one is not tried again when cut off
        config_kwargs={"retries": {"mode": "standard", **attempts}, "max_pool_connections": _REQUESTS},
    )
    system.retries = _ROUNDS
    return system


@contextmanager
def _explained(action: str, url: str) -> Iterator[None]:
    """Turn the many failures of disks and buckets into two errors that say what to do."""
    try:
        yield
    except (FileExistsError, InputError, StorageError):
        raise
    except Exception as error:
        if "NoSuchBucket" in str(error.__cause__):
            problem = f"Cannot {action} {redacted(url)}: there is no such bucket."
            raise InputError(f"{problem} Check its name and AWS_ENDPOINT_URL, or create it.") from None
        if isinstance(error, FileNotFoundError) and action != "write":
            raise
        problem = redacted(f"Cannot {action} {url}: {str(error).rstrip('.') or type(error).__name__}.")
        if isinstance(error, PermissionError) or re.search("Credential|Profile|Token", type(error).__name__):
            keys = "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL, on every worker too"
            raise InputError(f"{problem} Check {keys if url.startswith(_S3) else 'its permissions'}.") from None
        if type(error).__name__ == "ParamValidationError":
            raise InputError(f"{redacted(url)} does not name a bucket and a key. Check the URL.") from None
        if isinstance(error, NotADirectoryError | IsADirectoryError):
            raise InputError(f"{problem} Choose another path.") from None
        if not isinstance(error, OSError) and not type(error).__module__.startswith(("aio", "botocore", "fsspec")):
            raise
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = "Free some space" if full else "Check the storage"
        raise StorageError(f"{problem} {advice} and run the same command again: finished work is kept.") from error


def _described(url: str, details: dict[str, Any]) -> FileInfo:
    version = details.get("ETag") or details.get("mtime") or details.get("LastModified") or ""
    return FileInfo(url, int(details["size"] or 0), str(version).strip('"'))


def _found(url: str, entries: Iterable[dict[str, Any]]) -> list[FileInfo]:
    scheme = "" if is_local(url) else url.partition("://")[0] + "://"
    return [
        _described(path if "://" in path else scheme + path, details)
        for path, details in sorted({each["name"]: each for each in entries}.items())
        if details["type"] != "directory" and not path.endswith("/")
    ]


def info(url: str) -> FileInfo | None:
    """Describe a file. A folder, or nothing at all, gives None."""
    system, path = filesystem(url)
    with suppress(FileNotFoundError), _explained("read", url):
        details = system.info(path)
        return None if details["type"] == "directory" else _described(url, details)
    return None


def listing(url: str) -> list[FileInfo]:
    """List every file below a folder or prefix, by name."""
    system, path = filesystem(url)
    with suppress(FileNotFoundError), _explained("list", url):
        return _found(url, disks.walk(system, path) if is_local(url) else system.find(path, detail=True).values())
    return []


def matching(pattern: str) -> list[FileInfo]:
    """List the files that match a glob, by name."""
    system, path = filesystem(pattern)
    with suppress(FileNotFoundError), _explained("list", pattern):
        return _found(pattern, (disks.followed(system, each) for each in system.glob(path, detail=True).values()))
    return []


@contextmanager
def reading(url: str) -> Iterator[BinaryIO]:
    """Open a file for reading and seeking. Nothing is read ahead from a bucket, so ask for large pieces."""
    system, path = filesystem(url)
    with _explained("read", url), open(path, "rb") if is_local(url) else system.open(path, "rb") as file:
        yield cast(BinaryIO, file)


def read(url: str, start: int | None = None, end: int | None = None) -> bytes:
    system, path = filesystem(url)
    if end is not None and end == (start or 0):  # HTTP has no way to ask for no bytes
        return b""
    with _explained("read", url):
        return cast(bytes, system.cat_file(path, start=start, end=end))


def read_into(ranges: Sequence[tuple[str, int, UInt8[np.ndarray, " byte"]]]) -> None:
    """Fill each array from its URL and offset, all on one file system; many at a time where that is a bucket."""
    ranges = [each for each in ranges if each[2].size]
    for batch in (ranges[start : start + _REQUESTS] for start in range(0, len(ranges), _REQUESTS)):
        fill = _fill_from_disk if is_local(batch[0][0]) else _fill_from_bucket
        for (url, _, target), filled in zip(batch, fill(batch), strict=True):
            if filled != target.size:
                raise StorageError(f"{redacted(url)} is missing or cut off. Run `ionlake verify`.")


def _fill_from_disk(ranges: Sequence[tuple[str, int, np.ndarray]]) -> Iterator[int]:
    for url, start, target in ranges:
        filled = 0
        with suppress(FileNotFoundError), _explained("read", url), open(url, "rb") as file:
            file.seek(start)
            filled = file.readinto(target.data)
        yield filled


def _fill_from_bucket(ranges: Sequence[tuple[str, int, np.ndarray]]) -> Iterator[int]:
    urls, starts, targets = map(list, zip(*ranges, strict=True))
    ends = [start + target.size for start, target in zip(starts, targets, strict=True)]
    pieces = filesystem(urls[0])[0].cat_ranges(urls, starts, ends, on_error="return")
    for url, target, piece in zip(urls, targets, pieces, strict=True):
        filled = 0
        with suppress(FileNotFoundError), _explained("read", url):
            if not isinstance(piece, Exception):
                filled = len(piece)
                target[:filled] = np.frombuffer(piece, np.uint8)
            elif "InvalidRange" not in str(piece.__cause__):  # the object ends before the range starts
                raise piece
        yield filled


@contextmanager
def writing(url: str) -> Iterator[BinaryIO]:
    """Stream to a file that appears only once it is whole."""
    system, path = filesystem(url)
    with _explained("write", url):
        if is_local(url):
            with disks.draft(path) as draft:
                with open(draft, "w+b") as local:
                    yield local
                os.replace(draft, path)
        else:
            upload = system.open(path, "wb", autocommit=False)
            try:
                yield upload
                upload.close()
                upload.commit()
            except BaseException:
                with suppress(Exception):
                    upload.discard()
                upload.closed = True  # or it would start the upload again when it is collected
                raise


def write(url: str, content: bytes | memoryview) -> None:
    if is_local(url):
        with writing(url) as file:
            file.write(content)
    else:
        system, path = filesystem(url)
        with _explained("write", url):
            system.pipe_file(path, bytes(content), **({"max_concurrency": _PARTS} if url.startswith(_S3) else {}))


def create(url: str, content: bytes) -> None:
    """Write a file unless its name is taken, in which case raise FileExistsError. Of two writers one wins."""
    try:
        with _explained("write", url):
            (disks.create if is_local(url) else _put_if_absent)(url, content)
    except FileExistsError:
        # A request whose answer was lost is sent again, by S3 and NFS clients alike, and refused by its first attempt.
        if read(url) != content:
            raise


def _put_if_absent(url: str, content: bytes, attempt: int = 1) -> None:
    system, path = filesystem(url)
    try:
        system.pipe_file(path, content, mode="create")
    except OSError as error:
        if "PreconditionFailed" in (said := f"{error} {error.__cause__}"):
            raise FileExistsError(url) from None
        if "ConditionalRequestConflict" not in said or attempt == _ATTEMPTS:
            raise
        time.sleep(0.1 * 2**attempt)  # another put is under way, and may yet fail
        _put_if_absent(url, content, attempt + 1)


def remove(urls: Sequence[str]) -> None:
    """Delete files of one file system, in no particular order; those that are already gone are passed over."""
    if urls:
        # One request each: s3fs's bulk delete takes names for globs. Threads share the system, and its connections.
        with ThreadPoolExecutor(_REQUESTS) as pool:
            list((map if is_local(urls[0]) else pool.map)(partial(_remove, filesystem(urls[0])[0]), urls))


def _remove(system: Any, url: str) -> None:
    with suppress(FileNotFoundError), _explained("delete", url):
        system.rm_file(system._strip_protocol(url))


def remove_empty_folders(top: str, removed: Sequence[str]) -> None:
    """Delete the folders below `top` that the removal of some files has emptied. A bucket has none."""
    folders = {
        str(parent) for url in removed if is_local(url) for parent in Path(url).parents if Path(top) in parent.parents
    }
    for folder in sorted(folders, key=len, reverse=True):
        with suppress(OSError):
            os.rmdir(folder)
