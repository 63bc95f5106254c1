"""Sums of numbers that may have a fraction."""

from collections.abc import Iterable
from fractions import Fraction
from math import isfinite
from typing import Any

from splitbrain.history.numbers import LongNumber

Amount = int | Fraction


def is_amount(value: Any) -> bool:
    return type(value) is int or (isinstance(value, float) and isfinite(value))


def rounding(numbers: Iterable[float], sums: int) -> Amount:
    """How far a system that adds in binary may be off after so many sums of these numbers.

    Whole numbers and those that no float holds were not added so, and get no allowance.
    """
    numbers = list(numbers)
    floats = [number for number in numbers if isinstance(number, float)]
    if any(isinstance(each, LongNumber) for each in floats) or all(map(float.is_integer, floats)):
        return 0
    return Fraction(sums, 2**52) * Fraction(sum(map(abs, numbers)))


def plainly(amount: Amount) -> float:
    """For a sentence or a result."""
    return int(amount) if amount.denominator == 1 else float(amount)
