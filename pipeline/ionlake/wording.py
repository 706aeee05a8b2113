"""Numbers and lists in messages."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_LONGEST = 200  # letters of a name that are shown or compared


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Iterable[str], most: int = 5) -> str:
    """List the first few names, and say how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quoted(names: Iterable[str], most: int = 8) -> str:
    return some((f"`{name[:_LONGEST]}`" for name in names), most)


def joined(words: Sequence[str], joint: str) -> str:
    """Write `a, b and c`."""
    return f" {joint} ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def nearest(name: str, known: Iterable[str]) -> str:
    """List the three known names that are most like one that is unknown."""
    folded = {each[:_LONGEST].casefold(): each for each in sorted(known)}
    return quoted(folded[each] for each in get_close_matches(name[:_LONGEST].casefold(), folded, 3, 0))
