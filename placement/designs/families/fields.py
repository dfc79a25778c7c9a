"""Arithmetic in the finite field GF(q), on NumPy arrays.

For q = p^n, an element is a polynomial over the integers modulo p. It is stored as the number
whose base-p digits are its coefficients, so the elements are 0 to q - 1.
"""

from functools import cache
from math import isqrt

import numpy as np

from workloads.types import Ints


@cache
def factorize(number: int) -> dict[int, int]:
    """Return each prime factor with its exponent.

    >>> factorize(360)
    {5: 1, 3: 2, 2: 3}
    """
    if number < 2:
        return {}
    prime = next((p for p in range(2, isqrt(number) + 1) if number % p == 0), number)
    rest = factorize(number // prime)
    return rest | {prime: rest.get(prime, 0) + 1}


def is_prime_power(number: int) -> bool:
    return len(factorize(number)) == 1


class Field:
    """GF(q). `powers[i]` is g^i for a primitive element g, and `logs` is its inverse."""

    def __init__(self, q: int) -> None:
        ((self.prime, self.degree),) = factorize(q).items()
        self.q = q
        self.powers = self._primitive_powers()
        self.logs = np.zeros(q, dtype=np.int64)
        self.logs[self.powers] = np.arange(q - 1)

    def add(self, a: Ints | int, b: Ints | int, sign: Ints | int = 1) -> Ints:
        """Return a + sign * b, where `sign` is an ordinary integer."""
        places = self.prime ** np.arange(self.degree)
        return np.asarray(sum((a // at + sign * (b // at)) % self.prime * at for at in places))

    def multiply(self, a: Ints | int, b: Ints | int) -> Ints:
        product = self.powers[(self.logs[a] + self.logs[b]) % (self.q - 1)]
        return np.where((a == 0) | (b == 0), 0, product)

    def _primitive_powers(self) -> Ints:
        """Try each polynomial as the value of x^n, until the powers of x are all the units."""
        leading, rest = np.divmod(np.arange(self.q), self.q // self.prime)
        for x_to_the_n in range(1, self.q):
            times_x = self.add(rest * self.prime, x_to_the_n, leading).tolist()
            powers = [1]
            while len(powers) < self.q and times_x[powers[-1]] != 1:
                powers.append(times_x[powers[-1]])
            if len(powers) == self.q - 1:
                return np.array(powers)
        raise AssertionError("Every finite field has a primitive polynomial.")
