"""Sizes and times as people write them."""

import re

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def parse_size(size: str | int) -> int:
    """Bytes in a size. KiB, MiB and a bare K or M go by 1024; kB and MB go by 1000.

    >>> parse_size("4MiB"), parse_size("64k"), parse_size("1.5 MB")
    (4194304, 65536, 1500000)
    """
    match = re.fullmatch(r"(\d{1,19}(?:\.\d+)?) ?(?:([kmgt])(i?))?(b?)", str(size).strip().lower())
    if match:
        number, prefix, binary, byte = match.groups()
        base = 1000 if byte and not binary else 1024
        total = round(float(number) * base ** " kmgt".index(prefix or " "))
        if 1 <= total < 2**62:
            return total
    raise ValueError(f"{size!r} is not a size from 1 byte up; write it like 4096, 64KiB or 4MiB.")
