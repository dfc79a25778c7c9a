"""Find the keys of the commands that Redis's MONITOR prints.

Most commands have one key, their first argument. The tables here give the others, following the
key specifications in the server's COMMAND list. Each key of a command is one request.
"""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.traces.formats.regex import Fields
from workloads.traces.parsing.operations import NO_OBJECT
from workloads.traces.records import joined, to_numpy

# Picks keys from a command's arguments.
Selector = Callable[[list[str]], list[str]]

_ARGUMENT = re.compile(r'"((?:[^"\\]|\\.)*)"')


def _at(start: int, stop: int | None = None, step: int = 1) -> Selector:
    return lambda arguments: arguments[start:stop:step]


def _counted_at(position: int, step: int = 1) -> Selector:
    """Select the keys that follow the argument which says how many there are."""

    def select(arguments: list[str]) -> list[str]:
        count, *rest = arguments[position:] or [""]
        return rest[::step][: int(count[:9])] if count.isdecimal() else []

    return select


def _streams(arguments: list[str]) -> list[str]:
    """Select from `[GROUP group consumer] ... STREAMS key ... id ...`."""
    words = [argument.lower() for argument in arguments]
    first = 3 if words[0] == "group" else 0
    rest = arguments[words.index("streams", first) + 1 :] if "streams" in words[first:] else []
    return rest[: len(rest) // 2]


def _migrated(arguments: list[str]) -> list[str]:
    """Select from `host port key ...`, or from `host port "" ... KEYS key ...`."""
    words = [argument.lower() for argument in arguments]
    listed = words[2:3] == [""] and "keys" in words
    return arguments[words.index("keys") + 1 :] if listed else arguments[2:3]


def _stored(first_option: int) -> Selector:
    """Select the key after the last STORE option, or else the command's own key."""

    def select(arguments: list[str]) -> list[str]:
        options = pairwise(arguments[first_option:])
        targets = [key for word, key in options if word.lower() in ("store", "storedist")]
        return targets[-1:] or arguments[:1]

    return select


def _by_command(selectors: dict[str, Selector]) -> dict[str, Selector]:
    return {name: select for names, select in selectors.items() for name in names.split()}


# The keys that a command's own operation applies to.
_KEYS = _by_command(
    {
        "mget exists touch sdiff sinter sunion pfcount": _at(0),
        "mset msetnx": _at(0, step=2),
        "blpop brpop bzpopmax bzpopmin": _at(0, -1),
        "lcs rename renamenx lmove blmove rpoplpush brpoplpush smove": _at(0, 2),
        "copy bitop xgroup xinfo object memory pfdebug": _at(1, 2),
        "sintercard zdiff zinter zintercard zunion lmpop zmpop": _counted_at(0),
        "blmpop bzmpop": _counted_at(1),
        "msetex": _counted_at(0, step=2),
        "sort georadius": _stored(1),
        "georadiusbymember": _stored(2),
        "xread xreadgroup": _streams,
        "migrate": _migrated,
    }
)
# The keys that a writing command only reads.
_SOURCES = _by_command(
    {
        "sdiffstore sinterstore sunionstore pfmerge": _at(1),
        "zdiffstore zinterstore zunionstore": _counted_at(1),
        "zrangestore geosearchstore": _at(1, 2),
        "bitop": _at(2),
        "copy": _at(0, 1),
        "sort georadius georadiusbymember": _at(0, 1),
    }
)


def split_by_key(fields: Fields) -> Fields:
    """Return a row for each key. A key outside database 0 is prefixed with the database number."""
    commands = pc.ascii_lower(fields["op"])
    is_special = to_numpy(pc.is_in(commands, pa.array([*_KEYS, *_SOURCES])))
    rows, ops, keys = np.flatnonzero(~is_special).tolist(), [], []
    special = (x.filter(is_special).to_pylist() for x in (commands, fields["key"], fields["rest"]))
    for row, command, first, rest in zip(np.flatnonzero(is_special), *special, strict=True):
        arguments = [first, *_ARGUMENT.findall(rest)]
        own = _KEYS.get(command, _at(0, 1))(arguments)
        sources = _SOURCES.get(command, _at(0, 0))(arguments)
        requests = [("get", key) for key in sources if key not in own]
        requests += [(command, key) for key in own]
        for op, key in requests or [(NO_OBJECT, "")]:
            rows.append(row)
            ops.append(op)
            keys.append(key)
    order = np.argsort(rows, kind="stable")
    result = {"row": pa.array(np.sort(rows))}
    result["time"], database = (fields[name].take(result["row"]) for name in ("time", "database"))
    for name, added in (("op", ops), ("key", keys)):
        parts = [fields[name].filter(~is_special), pa.array(added, pa.string())]
        result[name] = pa.concat_arrays(parts).take(order)
    prefixed = joined([database, result["key"]], "/")
    return result | {"key": pc.if_else(pc.equal(database, "0"), result["key"], prefixed)}
