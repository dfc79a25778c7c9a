"""Parse JSON saved from a terminal, where status lines may surround the document."""

import json
import math
import re
from typing import Any

# Status lines such as "dumped all" may come first. A line with a delimiter is not skipped, because
# it could be the header of a table.
_START = re.compile(
    # Before a line that can only start a JSON object or a list of them, any lines are skipped, such
    # as the banners of `kubectl exec` and `cephadm shell`.
    r'(?:[^\n]*+\n){0,20}?\s*+(?=\[?\s*+\{\s*+"[^"\n]*+"\s*+:)'
    r"|(?:\s*+[^\n,;\t{\[]++\n){0,8}+\s*+(?=[{\[])"
)
_BARE_INFINITY = re.compile(r'(?<=":)\s*-?(?:inf|nan)\b')


def is_json(text: str) -> bool:
    """Return whether the text starts with a JSON document, after any status lines."""
    return _START.match(text) is not None


def parse_json(text: str) -> Any:
    """Parse the single document in a text for which `is_json` is true."""
    start = _START.match(text)
    assert start is not None
    decode = json.JSONDecoder().raw_decode
    try:
        try:
            document, end = decode(text, start.end())
        except json.JSONDecodeError:  # Ceph can print a bare inf, which JSON does not have
            text = _BARE_INFINITY.sub("null", text)
            document, end = decode(text, start.end())
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The JSON is damaged or cut off at line {error.lineno}, column {error.colno} "
            f"({error.msg}); save it again."
        ) from error
    except (RecursionError, ValueError) as error:
        raise ValueError(
            "The JSON is nested too deeply or holds a number that is too long."
        ) from error
    if re.search(r"[{}]|^ *\[", text[end:], re.M):
        raise ValueError("More JSON follows the first document; keep one document in each file.")
    return document


def is_whole(value: object) -> bool:
    """Return whether a JSON value is an integer that fits in 64 bits. Booleans are not."""
    return type(value) is int and abs(value) < 2**63


def is_number(value: object) -> bool:
    return is_whole(value) or (type(value) is float and math.isfinite(value))


def is_list_of(value: object, kind: type) -> bool:
    if not isinstance(value, list):
        return False
    return all(map(is_whole, value)) if kind is int else all(type(item) is kind for item in value)
