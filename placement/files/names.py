"""Names of servers and chunks: their order, and what they mean to Ceph."""

import re
import unicodedata
from collections.abc import Iterable

from workloads.fileio.messages import shown

# Ceph's mark for a missing shard of an erasure-coded group.
HOLE = 2**31 - 1

_OSD = re.compile(r"(?:osd\.)?(0|[1-9][0-9]{0,9})")
_GROUP = re.compile(r"([0-9]{1,10})\.([0-9a-fA-F]{1,8})")
# Spaces, what takes no room, and the marks of quotes and of Markdown.
_UNSEEN = re.compile(r"['`*\s\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
# What a word processor puts for a hyphen.
_DASH = re.compile(r"[\u2010-\u2015\u2212]")


def osd_id(name: str) -> int | None:
    """The id in a server's name such as `8` or `osd.8`."""
    match = _OSD.fullmatch(name)
    return int(match[1]) if match else None


def group_id(name: str) -> tuple[int, int] | None:
    """The pool and number in a chunk's name such as `3.1f`."""
    match = _GROUP.fullmatch(name)
    return (int(match[1]), int(match[2], 16)) if match else None


def pool_id(pool: int | str | None) -> int | None:
    if pool is None:
        return None
    if not re.fullmatch(r"[0-9]{1,10}", str(pool)):
        raise ValueError(
            f"--pool is a pool's number, not {pool!r}; `ceph osd pool ls detail` shows it."
        )
    return int(pool)


def plain(name: str) -> str:
    """The form in which `8` and `osd.8` are equal, as are the Unicode forms of one name."""
    return composed(name) if osd_id(name) is None else name.removeprefix("osd.")


def composed(name: str) -> str:
    """One form for an accented letter, which Unicode can also write as a letter and an accent."""
    return unicodedata.normalize("NFC", name)


def spellings(names: Iterable[str], noun: str) -> dict[str, str]:
    """Each name's first Unicode form. Names that differ only in case or the like are refused.

    Two spellings of one rack or server would let it hold two replicas of a chunk.
    """
    first: dict[str, str] = {}
    spelled = {}
    for name in dict.fromkeys(names):
        letters = _DASH.sub("-", _UNSEEN.sub("", unicodedata.normalize("NFKC", name)))
        letters = plain(letters.casefold().rstrip(".。"))
        other = spelled[name] = first.setdefault(letters or name, name)
        if other != name and osd_id(name) is not None and plain(other) == plain(name):
            raise ValueError(f"{shown(other)} and {shown(name)} name one server; spell it one way.")
        if composed(other) != composed(name):
            raise ValueError(
                f"{noun} {shown(other)} and {shown(name)} differ only in case, spaces or form; "
                "spell them alike, or name them apart."
            )
    return spelled


def heading(cell: str) -> str:
    """The letters of a column's name, without a unit in brackets.

    >>> heading("Capacity (TB)"), heading("osd_0")
    ('capacity', 'osd')
    """
    return re.sub(r"[(\[].*|[\W\d_]", "", cell.lower())


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sorts numbers within names by value.

    >>> sorted(["s10", "s9", "osd.10", "2"], key=natural_key)
    ['2', 'osd.10', 's9', 's10']
    """
    parts = re.split(r"0*([0-9]+)", plain(name))
    return [(len(part), part) if i % 2 else part for i, part in enumerate(parts)], name
