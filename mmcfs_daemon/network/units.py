"""Numbers and bit rates as people write them."""

import math
import re

from mmcfs_daemon.errors import InputError, quoted

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_QUANTITY = re.compile(r"([-+]?[\d.,][\d.,'\u2019_\s]*(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)
_BITS = re.compile(r"|b|b/s|b/sec|bps|(?i:e|be|ige|ig|bits?(?:/s|/sec|ps)?)")
_BYTES = re.compile(r"B/s|B/sec|Bps|(?i:bytes?/(?:s|sec))")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'\u2019_\s])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_DECIMAL_OR_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def parse_number(text: str, what: str, decimal_mark: str | None = ".") -> float:
    """Read a finite number, with a decimal point or comma and any common thousands separator.

    ``1.234`` and ``1,234`` are read only where their mark is known to be ``decimal_mark``.

    >>> parse_number("2,5", "weight"), parse_number("10,000,000", "weight")
    (2.5, 10000000.0)
    """
    digits = text.strip()
    if doubtful := _DECIMAL_OR_GROUPED.fullmatch(digits):
        if doubtful[1] != decimal_mark:
            whole, decimal = digits.replace(doubtful[1], ""), digits.replace(",", ".")
            raise InputError(f"{what} {quoted(text)} is ambiguous; write {whole} or {decimal}0")
    elif grouped := _GROUPED.fullmatch(digits):
        digits = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} {quoted(text)} is not a number")
    return number


def unit_size(unit: str) -> float | None:
    """Bit/s in one of this unit, or None if it is not clearly a rate.

    >>> unit_size("Gbit/s"), unit_size("MB/s"), unit_size("GB")
    (1000000000.0, 8000000.0, None)
    """
    unit = "".join(unit.split())
    prefix = unit[:1].lower() if unit[:1].lower() in _PREFIXES else ""
    base = unit[len(prefix) :]
    if _BYTES.fullmatch(base):
        return 8 * _PREFIXES[prefix]
    if _BITS.fullmatch(base) and (prefix or base[:1].lower() in ("", "b")):
        return _PREFIXES[prefix]
    return None


def parse_rate(text: str, what: str, bare_unit: float = 1.0, decimal_mark: str | None = ".") -> float:
    """Read a rate in bit/s. A number without a unit counts in ``bare_unit``.

    >>> parse_rate("2.5 Gbit/s", "capacity"), parse_rate("100GE", "capacity")
    (2500000000.0, 100000000000.0)
    """
    quantity = _QUANTITY.fullmatch(text.strip())
    if quantity is None:
        raise InputError(f"{what} {quoted(text)} is not a rate; write it like 10G, 2.5Gbps or 1e10")
    number, unit = quantity[1].strip(), quantity[2].strip()
    size = unit_size(unit) if unit else bare_unit
    if size is None:
        if doubtful := re.fullmatch(r"([kmgt]?)(?:b|bps|b/s|bytes?)", unit, re.IGNORECASE):
            start = number + doubtful[1]
            raise InputError(
                f"{what} {quoted(text)} is ambiguous; write {start}bps for bits or {start}B/s for bytes"
            )
        raise InputError(f"{what} {quoted(text)} has an unknown unit; write it like 10G, 2.5Gbps or 1e10")
    rate = parse_number(number, what, decimal_mark) * size
    if not math.isfinite(rate):
        raise InputError(f"{what} {quoted(text)} is too large")
    return rate


def parse_capacity(value: float | str, what: str) -> float:
    """A rate above 0, given as a number of bit/s or as text."""
    rate = parse_rate(value if isinstance(value, str) else f"{value:.17e}", what)
    if rate <= 0:
        raise InputError(f"{what} must be above 0, not {quoted(value)}")
    return rate


def format_rate(rate: float) -> str:
    """
    >>> format_rate(262.5e9), format_rate(64e3)
    ('262.5 Gbit/s', '64 kbit/s')
    """
    for prefix in ("T", "G", "M", "k"):
        if rate >= (size := _PREFIXES[prefix.lower()]):
            return f"{rate / size:.6g} {prefix}bit/s"
    return f"{rate:.6g} bit/s"


def checked_alpha(alpha: float) -> float:
    """Return alpha as a float, or refuse it if it is not strictly between 0 and 1."""
    try:
        if 0 < alpha < 1:
            return float(alpha)
    except TypeError:
        raise InputError(f"alpha must be a number, not {alpha!r}") from None
    hint = f"; for {float(alpha):g}% write {float(alpha) / 100:g}" if 2 <= alpha < 100 else ""
    raise InputError(f"alpha must be above 0 and below 1, not {float(alpha):g}{hint}")
