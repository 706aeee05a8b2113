"""Files behind URLs. A folder and a bucket are served by the same functions, and no write is seen half done."""

import errno
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import fsspec
import numpy as np
from jaxtyping import UInt8

from ionlake.errors import InputError, StorageError

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")  # two letters at least: C:// is a drive
_REQUESTS = 32  # in flight at once, for each task
_S3_OPTIONS = {
    "use_listings_cache": False,  # another job may have written since
    "default_cache_type": "none",  # ranges are read once, so reading ahead only wastes bytes
    # s3fs makes five attempts with back-off around each of botocore's.
    "config_kwargs": {"retries": {"total_max_attempts": 2, "mode": "standard"}, "max_pool_connections": _REQUESTS},
}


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
    return re.sub(r"(https?://[^\s?]+)\?\S+", r"\1", re.sub(r"(://)[^\s/]*@", r"\1", text))


def filesystem(url: str) -> tuple[Any, str]:
    """Return fsspec's file system for a URL, and the path within it."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    scheme = url.partition("://")[0]
    try:
        system = fsspec.filesystem(scheme, **(_S3_OPTIONS if scheme in ("s3", "s3a") else {}))
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot open {redacted(url)}: {error}.") from None
    return system, system._strip_protocol(url)


@contextmanager
def _explained(action: str, url: str) -> Iterator[None]:
    """Turn the many failures of disks and buckets into two errors that say what to do."""
    try:
        yield
    except (FileNotFoundError, FileExistsError, InputError, StorageError):
        raise
    except Exception as error:
        problem = redacted(f"Cannot {action} {url}: {str(error).rstrip('.') or type(error).__name__}.")
        if isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
            check = (
                "its permissions" if is_local(url) else "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
            )
            raise InputError(f"{problem} Check {check}.") from None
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


def _found(url: str, entries: dict[str, dict[str, Any]]) -> list[FileInfo]:
    scheme = "" if is_local(url) else url.partition("://")[0] + "://"
    return [
        _described(path if "://" in path else scheme + path, details)
        for path, details in sorted(entries.items())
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
        return _found(url, system.find(path, detail=True))
    return []


def matching(pattern: str) -> list[FileInfo]:
    """List the files that match a glob, by name."""
    system, path = filesystem(pattern)
    with suppress(FileNotFoundError), _explained("list", pattern):
        return _found(pattern, system.glob(path, detail=True))
    return []


@contextmanager
def reading(url: str) -> Iterator[BinaryIO]:
    """Open a file for reading and seeking. Nothing is read ahead from a bucket, so ask for large pieces."""
    system, path = filesystem(url)
    with _explained("read", url), open(path, "rb") if is_local(url) else system.open(path, "rb") as file:
        yield cast(BinaryIO, file)


def read(url: str, start: int | None = None, end: int | None = None) -> bytes:
    system, path = filesystem(url)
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
            if isinstance(piece, Exception):
                raise piece
            filled = len(piece)
            target[:filled] = np.frombuffer(piece, np.uint8)
        yield filled


@contextmanager
def _draft(path: str) -> Iterator[str]:
    """Yield a hidden name beside a path, and leave nothing under it."""
    folder = os.path.dirname(path)
    try:
        os.makedirs(folder, exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(f"{folder} is a file") from None
    draft = os.path.join(folder, f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
    finally:
        with suppress(FileNotFoundError):
            os.remove(draft)


@contextmanager
def writing(url: str) -> Iterator[BinaryIO]:
    """Stream to a file that appears only once it is whole."""
    system, path = filesystem(url)
    with _explained("write", url):
        if is_local(url):
            with _draft(path) as draft:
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
                raise


def write(url: str, content: bytes | memoryview) -> None:
    if is_local(url):
        with writing(url) as file:
            file.write(content)
    else:
        system, path = filesystem(url)
        with _explained("write", url):
            system.pipe_file(path, bytes(content))


def create(url: str, content: bytes) -> None:
    """Write a file unless its name is taken, in which case raise FileExistsError. Of two writers one wins."""
    system, path = filesystem(url)
    with _explained("write", url):
        if is_local(url):
            with _draft(path) as draft:
                with open(draft, "wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                # Both refuse a name that exists: a rename on Windows, a hard link elsewhere.
                (os.rename if os.name == "nt" else os.link)(draft, path)
            return
        try:
            system.pipe_file(path, content, mode="create")
        except OSError as error:
            said = f"{error} {error.__cause__}"
            if not isinstance(error, FileExistsError) and not re.search("PreconditionFailed|ConditionalRequest", said):
                raise
            # A put whose answer was lost is sent again, and is then refused by its own first attempt.
            if read(url) != content:
                raise FileExistsError(url) from None


def remove(urls: Sequence[str]) -> None:
    """Delete files, in no particular order; those that are already gone are passed over."""
    with ThreadPoolExecutor(_REQUESTS) as pool:
        list((pool.map if urls and not is_local(urls[0]) else map)(_remove, urls))


def _remove(url: str) -> None:
    system, path = filesystem(url)
    with suppress(FileNotFoundError), _explained("delete", url):
        system.rm_file(path)


def remove_empty_folders(top: str, removed: Sequence[str]) -> None:
    """Delete the folders below `top` that the removal of some files has emptied. A bucket has none."""
    folders = {
        str(parent) for url in removed if is_local(url) for parent in Path(url).parents if Path(top) in parent.parents
    }
    for folder in sorted(folders, key=len, reverse=True):
        with suppress(OSError):
            os.rmdir(folder)
