"""From a job file and the arguments that override it to one set of settings."""

import os
import posixpath
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError

from ionlake.errors import InputError
from ionlake.readers.decoding import decoded
from ionlake.settings import Job
from ionlake.store import files

Location: TypeAlias = str | os.PathLike[str]
JobSource: TypeAlias = Job | Mapping[str, Any] | Location | None
Settings = TypeVar("Settings", bound=BaseModel)
MOST_BYTES = 2**24


def resolved(source: JobSource, overrides: Mapping[str, Any]) -> Job:
    """Return a job with absolute locations. Overrides are nested as a job file is; None and () override nothing."""
    if isinstance(source, str | os.PathLike):
        source = _read(files.absolute(source))
    stated = source.model_dump(exclude_unset=True) if isinstance(source, Job) else dict(source or {})
    return _located(validated(Job, overlaid(stated, overrides), "The settings"), "")


def overlaid(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for name, value in overrides.items():
        if isinstance(value, Mapping):
            below = result.get(name, {})
            result[name] = overlaid(
                below.model_dump(exclude_unset=True) if isinstance(below, BaseModel) else below, value
            )
        elif value is not None and value not in ((), []):
            result[name] = value
    return result


def validated(model: type[Settings], values: Mapping[str, Any], source: str) -> Settings:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = "; ".join(_in_words(model, problem) for problem in error.errors()[:5])
        raise InputError(files.redacted(f"{source}: {problems}.")) from None


def _in_words(model: type[BaseModel], problem: Any) -> str:
    place = ".".join(map(str, problem["loc"]))[:200]
    if problem["type"] != "extra_forbidden":
        said = (
            problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").replace("tuple", "list")
        )
        whole = isinstance(problem["input"], dict) and problem["type"] == "value_error"
        return str(said) if whole else f"`{place}` is {str(problem['input'])[:100]!r}, but {said}"
    known = [*model.model_fields]
    for section, field in model.model_fields.items():
        known += [f"{section}.{name}" for name in getattr(field.annotation, "model_fields", ())]
    last = str(problem["loc"][-1]).replace("-", "_")
    near = [name for name in known if name.rpartition(".")[2] == last] or get_close_matches(place, known, 1)
    return f"`{place}` is not a setting" + (f" (did you mean `{near[0]}`?)" if near else "")


def _read(url: str) -> Job:
    name, file = files.redacted(url), files.info(url)
    if file is None:
        raise InputError(f"The job file {name} was not found. Check the path.")
    if file.size > MOST_BYTES:
        raise InputError(f"{name} is too large for a job file: the limit is {MOST_BYTES // 2**20} MB.")
    try:
        stated = tomllib.loads(decoded(files.read(url), name).replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}. A Windows path needs 'single quotes'.") from None
    if not stated:
        raise InputError(f"The job file {name} is empty. Write settings into it, or leave out --job.")
    return _located(validated(Job, stated, name), posixpath.dirname(url))


def _located(job: Job, folder: str) -> Job:
    """Make locations absolute. Those in a job file start from its folder, so that it means the same from anywhere."""

    def absolute(location: str) -> str:
        if not location.strip() or "\0" in location:
            raise InputError(f"{location!r} is not a path or a URL.")
        relative = files.is_local(location) and not os.path.isabs(os.path.expanduser(location))
        return files.absolute(f"{folder}/{location}" if folder and relative else location)

    located = {
        "inputs": [absolute(each) for each in job.inputs],
        "out": None if job.out is None else absolute(job.out),
        "quantify": {"model": None if job.quantify.model is None else absolute(job.quantify.model)},
        "compare": {"design": None if job.compare.design is None else absolute(job.compare.design)},
    }
    return Job.model_validate(overlaid(job.model_dump(exclude_unset=True), located))
