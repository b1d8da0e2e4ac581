"""Arithmetic in the field with a prime-power number of elements."""

from functools import cache
from math import isqrt

import numpy as np

from choicezoo.data.arrays import Ints


def prime_power(number: int) -> tuple[int, int] | None:
    """(p, k) with p prime and p**k equal to `number`, if there are such."""
    if number < 2:
        return None
    p = next((factor for factor in range(2, isqrt(number) + 1) if number % factor == 0), number)
    k = round(np.log(number) / np.log(p))
    return (p, k) if p**k == number else None


@cache
def field(order: int) -> tuple[Ints, Ints]:
    """The addition and multiplication tables. An element's base-p digits are a polynomial's coefficients."""
    factors = prime_power(order)
    assert factors is not None
    p, k = factors
    places = p ** np.arange(k)
    digits = np.arange(order)[:, None] // places % p
    addition = (digits[:, None] + digits) % p @ places
    for x_to_the_k in digits:
        product, shifted = np.zeros((order, order, k), dtype=np.int64), digits
        for power in range(k):
            product += digits[:, None, power, None] * shifted
            shifted = (np.pad(shifted[:, :-1], ((0, 0), (1, 0))) + shifted[:, -1:] * x_to_the_k) % p
        multiplication = product % p @ places
        if multiplication[1:, 1:].all():  # no zero divisors, so the modulus is irreducible
            return addition, multiplication
    raise AssertionError("every degree has an irreducible polynomial")
