"""A column of capacities, with the decimal marks and units that people write."""

import math
import re
from collections.abc import Mapping

from workloads.fileio.messages import shown

_AMOUNT = re.compile(r"\+?([0-9.,][0-9.,'’\s]*+(?:e[-+]?[0-9]+)?)\s*([kmgtp]i?b?|b|%)?", re.I)
_TERABYTES = {"b": 1e-12} | {
    prefix + suffix: base**power / 1e12
    for power, prefix in enumerate("kmgtp", 1)
    for suffix, base in (("b", 1000), ("ib", 1024), ("i", 1024))
}


def is_amount(cell: str) -> bool:
    return _AMOUNT.fullmatch(cell) is not None


def has_byte_unit(cell: str) -> bool:
    match = _AMOUNT.fullmatch(cell)
    return match is not None and len(match[2] or "") > 1


def parse_capacities(cells: Mapping[int, str], *, comma_is_likely: bool) -> list[float]:
    """The numbers in cells keyed by line. Mixed units are converted to TB.

    >>> parse_capacities({1: "1,5 TB", 2: "500GB"}, comma_is_likely=False)
    [1.5, 0.5]
    """
    digits, units = {}, {}
    for line, cell in cells.items():
        if not (match := _AMOUNT.fullmatch(cell)):
            raise _bad(line, cell)
        digits[line] = re.sub(r"['’\s]", "", match[1].lower())
        units[line] = (match[2] or "").lower()
    values = _numbers(digits, comma_is_likely)
    if len(set(units.values())) > 1:
        for line, unit in units.items():
            if unit not in _TERABYTES:
                raise ValueError(
                    f"Line {line} has capacity {shown(cells[line])}, but others have another "
                    "unit. Give every capacity a full unit such as TB or GiB, or none."
                )
        values = [v * _TERABYTES[unit] for v, unit in zip(values, units.values(), strict=True)]
    for (line, cell), value in zip(cells.items(), values, strict=True):
        if not 0 < value < math.inf:
            raise _bad(line, cell)
    return values


def _bad(line: int, cell: str) -> ValueError:
    return ValueError(
        f"Line {line} has capacity {shown(cell)}; write a number above 0, such as 1.5 or 4TB, "
        "or leave the server out."
    )


def _numbers(digits: Mapping[int, str], comma_is_likely: bool) -> list[float]:
    """One decimal mark holds for the whole column, so a clear value settles the unclear ones."""
    by_point = [_number(text, ".", ",") for text in digits.values()]
    by_comma = [_number(text, ",", ".") for text in digits.values()]
    fitting = [values for values in (by_point, by_comma) if not any(map(math.isnan, values))]
    if len(fitting) == 1:
        return fitting[0]
    # Only ratios matter, so a mark that every value has cannot mislead.
    differing = [a != b for a, b in zip(by_point, by_comma, strict=True)]
    commas = ["," in text for text in digits.values()]
    if fitting and not any(commas) and not comma_is_likely:
        return by_point
    if fitting and len(set(differing)) == len(set(commas)) == 1:
        return by_comma if comma_is_likely else by_point
    unclear = differing if fitting else map(math.isnan, by_point)
    line = next(line for line, flag in zip(digits, unclear, strict=True) if flag)
    raise ValueError(
        f"Line {line} has capacity {shown(digits[line])}, whose decimal mark is unclear. "
        "Write all capacities alike and without thousands separators, as 1500 or 1.5."
    )


def _number(text: str, mark: str, separator: str) -> float:
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{separator}][0-9]{{3}})+)"
    if not re.fullmatch(rf"(?=[{mark}]?[0-9]){whole}(?:[{mark}][0-9]*)?(?:e.*)?", text):
        return math.nan
    return float(text.replace(separator, "").replace(mark, "."))
