"""Numbers as they were written, also where a float cannot hold them."""

from fractions import Fraction
from math import isfinite
from typing import Self

# A float holds any number of this many characters that has no exponent.
_ALWAYS_FITS = 15


class LongNumber(float):
    """A float that is equal only to the very number that was written."""

    exact: Fraction
    text: str

    def __new__(cls, text: str) -> Self:
        exact = Fraction(text)
        number = super().__new__(cls, exact)
        number.exact, number.text = exact, text
        return number

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.text,)

    def __eq__(self, other: object) -> bool:
        return self.exact == (other.exact if isinstance(other, LongNumber) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.exact)

    def __repr__(self) -> str:
        return self.text


def read_decimal(text: str) -> float:
    """A plain float if the text is one of the two usual ways to print that float."""
    number = float(text)
    if len(text) <= _ALWAYS_FITS or len(text) > 1000 or not number or not isfinite(number):
        return number
    if text == repr(number) or Fraction(text) == Fraction(repr(number)):
        return number
    # Whole numbers are likelier to be ids that differ than one float printed with 17 digits.
    printed = not number.is_integer() and Fraction(text) == Fraction(f"{number:.17g}")
    return number if printed else LongNumber(text)


def read_ratio(text: str) -> float:
    number = LongNumber(text)
    return float(number) if number.exact == Fraction(repr(float(number))) else number


def exactly(number: float) -> int | Fraction:
    """What a finite number's digits say: 0.1 is one tenth."""
    if isinstance(number, LongNumber):
        return number.exact
    return number if isinstance(number, int) else Fraction(repr(float(number)))
