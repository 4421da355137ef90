"""Numbers as physicists write them: 0.41622(13), 12.3(1.2), 4.77(15)e-09."""

import math
from decimal import Decimal

MISSING = "–"

# Powers of ten that are written out in full; others get an exponent.
_POSITIONAL = range(-4, 6)
# A double has no more digits than this for an error in brackets to refer to.
_MAX_DIGITS = 16


def plain(value: float | None, digits: int = 4) -> str:
    """`value` to `digits` significant digits. Integers are written in full."""
    if value is None or not math.isfinite(value):
        return MISSING
    if isinstance(value, int) or value == 0:
        return str(int(value))
    rounded = _significant(value, digits)
    power = rounded.adjusted()
    if _POSITIONAL.start <= power < digits + 2:
        return f"{value:.{max(digits - 1 - power, 0)}f}"
    return f"{rounded.scaleb(-power):f}e{power:+03d}"


def with_error(value: float | None, *errors: float | None, digits: int = 6) -> str:
    """`value` with each error in brackets, in units of its last digit.

    The largest error keeps two digits. Errors that are None or not finite are left out, and
    where no positive one remains the value is written to `digits` digits.
    """
    known = [abs(error) for error in errors if error is not None and math.isfinite(error)]
    if value is None or not math.isfinite(value) or not any(known):
        return plain(value, digits)

    last = _significant(max(known), 2).adjusted() - 1
    if value and Decimal(float(value)).adjusted() - last >= _MAX_DIGITS:
        return " ± ".join([repr(float(value)), *(plain(float(error), 2) for error in known)])

    centre, *spreads = (_rounded(number, last) for number in (value, *known))
    power = max(abs(centre), *spreads).adjusted()
    # Written in full, 12340(680) would suggest a digit that the error does not have.
    shift = 0 if power in _POSITIONAL and last <= 0 else power
    brackets = "".join(f"({_in_last_digits(spread.scaleb(-shift))})" for spread in spreads)
    exponent = f"e{shift:+03d}" if shift else ""
    return f"{centre.scaleb(-shift):f}{brackets}{exponent}"


def rounded_alike(value: float, error: float, *parts: float) -> list[str]:
    """Each number alone, down to the last digit of `with_error`: 950 and 10 for 950(10)."""
    numbers = (value, error, *parts)
    if "(" not in (text := with_error(value, error)):
        return [text.partition(" ")[0], *(plain(n, 2) for n in numbers[1:])]
    rounded = [_rounded(number, _significant(error, 2).adjusted() - 1) for number in numbers]
    power = max(map(abs, rounded)).adjusted()
    if power in _POSITIONAL:
        return [f"{number:f}" for number in rounded]
    return [f"{number.scaleb(-power):f}e{power:+03d}" for number in rounded]


def digits_to(value: float, error: float) -> int:
    """The significant digits of `value` down to the last one that `with_error` would show."""
    if not (value and error):
        return 6
    digits = Decimal(float(value)).adjusted() - _significant(error, 2).adjusted() + 2
    return min(max(digits, 1), _MAX_DIGITS)


def counted(count: int, noun: str) -> str:
    """Such as "1 replica" and "100,000 replicas"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _significant(value: float, digits: int) -> Decimal:
    return Decimal(f"{value:.{digits - 1}e}")


def _rounded(value: float, last: int) -> Decimal:
    """`value` to a multiple of 10**last, with no sign on a zero."""
    rounded = Decimal(float(value)).quantize(Decimal(1).scaleb(last))
    return rounded if rounded else abs(rounded)


def _in_last_digits(error: Decimal) -> str:
    text = f"{error:f}"
    return text if error >= 1 else text.replace(".", "").lstrip("0") or "0"
