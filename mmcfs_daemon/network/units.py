"""Numbers, bit rates, durations and watts as people write them."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, quoted

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_BINARY_PREFIXES = {"ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30, "ti": 2.0**40}
_SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
}
_DELAY_SECONDS = {
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "microsecond", "microseconds"), 1e-6),
    **{unit: seconds for unit, seconds in _SECONDS.items() if seconds <= 1},
}
_WATTS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3}
_CARRIER = re.compile(r"(OC|STM)[- ]?(\d{1,3})c?", re.IGNORECASE)
_CARRIER_STEP = {"oc": 51.84e6, "stm": 155.52e6}
_QUANTITY = re.compile(r"([-+]?[\d.,][\d.,'\u2019_\s]*(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)
_BITS = re.compile(r"|b|b/s|b/sec|bps|(?i:e|be|ige|ig|bits?(?:/s|/sec|ps)?)")
_BYTES = re.compile(r"B/s|B/sec|Bps|(?i:(?:byte|octet)s?/(?:s|sec))")
_PREFIX_WORD = re.compile(r"(?i)^(kilo|mega|giga|tera)-?")
_PER_SECOND = re.compile(r"(?i)[_-]?(?:per|/)[_-]?s(?:ec(?:ond)?)?$")
_PER_INTERVAL = re.compile(r"(.+)/(\d{0,6})([a-z]+)")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'\u2019_\s])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_DECIMAL_OR_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def parse_number(text: str, what: str, decimal_mark: str | None = ".") -> float:
    """Read a finite number, with a decimal point or comma and any common thousands separator.

    ``1.234`` and ``1,234`` are read only where their mark is known to be ``decimal_mark``.

    >>> parse_number("2,5", "weight"), parse_number("10,000,000", "weight")
    (2.5, 10000000.0)
    """
    digits = text.strip()
    if ambiguous := _DECIMAL_OR_GROUPED.fullmatch(digits):
        if ambiguous[1] != decimal_mark:
            whole, decimal = digits.replace(ambiguous[1], ""), digits.replace(",", ".")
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


@lru_cache(maxsize=256)
def unit_size(unit: str) -> float | None:
    """Bit/s in one of this unit, or None if it is not clearly a rate.

    >>> unit_size("Gbit/s"), unit_size("MB/s"), unit_size("GB")
    (1000000000.0, 8000000.0, None)
    >>> unit_size("(megabits per second)"), unit_size("kB/5min")
    (1000000.0, 26.666666666666668)
    """
    unit = "".join(unit.split())
    if len(unit) > 2 and unit[0] + unit[-1] in ("()", "[]"):
        unit = unit[1:-1]
    unit = _PER_SECOND.sub("/s", _PREFIX_WORD.sub(lambda word: word[0][0], unit))
    if (volume := _PER_INTERVAL.fullmatch(unit)) and volume[3] in _SECONDS:
        size, seconds = _size_per_second(f"{volume[1]}/s"), int(volume[2] or 1) * _SECONDS[volume[3]]
        return size / seconds if size and seconds else None
    return _size_per_second(unit)


def _size_per_second(unit: str) -> float | None:
    for prefixes, length in ((_PREFIXES, 0), (_PREFIXES, 1), (_BINARY_PREFIXES, 2)):
        size, base = prefixes.get(unit[:length].lower()), unit[length:]
        if size and _BYTES.fullmatch(base):
            return 8 * size
        if size and _BITS.fullmatch(base) and (length == 1 or not unit or base[:1].lower() == "b"):
            return size
    return None


def parse_unit(unit: str, what: str) -> float:
    if not unit.strip() or (size := unit_size(unit)) is None:
        raise InputError(f"{what} {quoted(unit)} is unclear; write it like Gbit/s or MB/s")
    return size


def parse_rate(text: str, what: str, bare_unit: float = 1.0, decimal_mark: str | None = ".") -> float:
    """Read a rate in bit/s. A number without a unit counts in ``bare_unit``.

    >>> parse_rate("2.5 Gbit/s", "capacity"), parse_rate("100GE", "capacity")
    (2500000000.0, 100000000000.0)
    """
    quantity = _QUANTITY.fullmatch(text.strip())
    if quantity is None:
        if carrier := _CARRIER.fullmatch(text.strip()):
            return _CARRIER_STEP[carrier[1].lower()] * int(carrier[2])
        raise InputError(f"{what} {quoted(text)} is not a rate; write it like 10G, 2.5Gbps or 1e10")
    number, unit = quantity[1].strip(), quantity[2].strip()
    size = unit_size(unit) if unit else bare_unit
    if size is None:
        if ambiguous := re.fullmatch(r"([kmgt]?)(?:b|bps|b/s|bytes?)", unit, re.IGNORECASE):
            start = number + ambiguous[1]
            raise InputError(
                f"{what} {quoted(text)} is ambiguous; write {start}bps for bits or {start}B/s for bytes"
            )
        if re.match(r"[xX*\u00d7]\s*\d", unit):
            raise InputError(f"{what} {quoted(text)} is a bundle; give each member its own row")
        raise InputError(f"{what} {quoted(text)} has an unknown unit; write it like 10G, 2.5Gbps or 1e10")
    rate = parse_number(number, what, decimal_mark) * size
    if not math.isfinite(rate):
        raise InputError(f"{what} {quoted(text)} is too large")
    return rate


class Quantity(NamedTuple):
    """``parse`` takes the arguments of ``parse_rate``, and ``size_of`` that of ``unit_size``."""

    parse: Callable[[str, str, float, str | None], float]
    size_of: Callable[[str], float | None]
    unit_examples: str


def _measured_in(units: dict[str, float], examples: str) -> Quantity:
    def parse(text: str, what: str, bare_unit: float, decimal_mark: str | None) -> float:
        if (quantity := _QUANTITY.fullmatch(text.strip())) is None:
            raise InputError(f"{what} {quoted(text)} is not a number")
        unit = quantity[2].strip().lower()
        if unit and unit not in units:
            raise InputError(f"{what} {quoted(text)} has an unknown unit; use {examples}")
        return parse_number(quantity[1].strip(), what, decimal_mark) * units.get(unit, bare_unit)

    return Quantity(parse, lambda unit: units.get(unit.strip().lower()), examples)


RATE = Quantity(parse_rate, unit_size, "Gbit/s or MB/s")
DURATION = _measured_in(_SECONDS, "ms, s, m or h")
DELAY = _measured_in(_DELAY_SECONDS, "us, ms or s")
POWER = _measured_in(_WATTS, "W or kW")
NUMBER = Quantity(lambda text, what, _, mark: parse_number(text, what, mark), lambda _: 1.0, "")


def has_unit(text: str) -> bool:
    quantity = _QUANTITY.fullmatch(text.strip())
    return quantity is None or bool(quantity[2].strip())


def parse_capacity(value: float | str, what: str) -> float:
    """A rate above 0, given as a number of bit/s or as text."""
    rate = parse_rate(value if isinstance(value, str) else f"{value:.17e}", what)
    if rate <= 0:
        raise InputError(f"{what} must be above 0, not {quoted(value)}")
    return rate


def parse_delay(value: float | str, what: str) -> float:
    """Seconds, given as a number of them or as text with a unit.

    >>> parse_delay("3ms", "the delay"), parse_delay("0", "the delay")
    (0.003, 0.0)
    """
    if not isinstance(value, str):
        return value
    if (seconds := DELAY.parse(value, what, 1.0, ".")) and not has_unit(value):
        raise InputError(f"{what} {quoted(value)} has no unit; write it like {value.strip()}ms")
    return seconds


def format_delay(seconds: float) -> str:
    """
    >>> format_delay(0.003), format_delay(0.1234567)
    ('3 ms', '123.5 ms')
    """
    return f"{seconds * 1000:.4g} ms"


def exact_delay(seconds: float) -> str:
    """With its unit, since a bare number is not read. In milliseconds where that is exact."""
    text = f"{seconds * 1000:.15g}ms"
    return text if parse_delay(text, "delay") == seconds else f"{exact_text(seconds)}s"


def format_rate(rate: float) -> str:
    """
    >>> format_rate(262.5e9), format_rate(64e3)
    ('262.5 Gbit/s', '64 kbit/s')
    """
    for prefix in ("T", "G", "M", "k"):
        if rate >= (size := _PREFIXES[prefix.lower()]):
            return f"{rate / size:.6g} {prefix}bit/s"
    return f"{rate:.6g} bit/s"


def format_unit(size: float) -> str:
    """
    >>> format_unit(1e3), format_unit(8e6)
    ('kbit/s', 'units of 8 Mbit/s')
    """
    number, unit = format_rate(size).split()
    return unit if number == "1" else f"units of {number} {unit}"


def exact_text(number: float) -> str:
    """The shortest text that reads back as this number.

    >>> exact_text(1e10), exact_text(0.1)
    ('10000000000', '0.1')
    """
    return repr(float(number)).removesuffix(".0")


def checked_alpha(alpha: float) -> float:
    """Return alpha as a float, or refuse it if it is not strictly between 0 and 1."""
    try:
        if 0 < alpha < 1:
            return float(alpha)
    except TypeError:
        raise InputError(f"alpha must be a number, not {alpha!r}") from None
    hint = f"; for {float(alpha):g}% write {float(alpha) / 100:g}" if 2 <= alpha < 100 else ""
    raise InputError(f"alpha must be above 0 and below 1, not {float(alpha):g}{hint}")
