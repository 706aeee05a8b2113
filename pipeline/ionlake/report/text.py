"""Users' text as the page holds it: of bounded length, and without the secrets that a URL may carry."""

import pyarrow as pa
import pyarrow.compute as pc

from ionlake.store.files import redacted

_LONGEST_NAME = 120


def label(text: str, most: int = _LONGEST_NAME) -> str:
    """Shorten a text in the middle, since names of runs and files tend to differ at their ends."""
    text = redacted(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def last_part(url: str) -> str:
    """Return the name of a file or folder."""
    return label(redacted(url).replace("\\", "/").rstrip("/").rpartition("/")[2], 70)


def labels(names: pa.Array | pa.ChunkedArray) -> list[str]:
    """Shorten many names of proteins or precursors at once."""
    names = names.fill_null("")
    long = pc.greater(pc.utf8_length(names), _LONGEST_NAME)
    cut = pc.utf8_replace_slice(names, _LONGEST_NAME // 2, -_LONGEST_NAME // 2, "…")
    shortened: list[str] = pc.if_else(long, cut, names).to_numpy(zero_copy_only=False).tolist()
    return shortened
