"""Lengths of time as people type them."""

import math
import re

from hmc_cli.errors import InputError

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_UNITS = {
    name: seconds
    for seconds, names in {
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
    }.items()
    for name in names.split()
}


def parse_duration(text: str, option: str, bare_unit: float = 1.0) -> float:
    """Seconds in "90", "1h30m", "10 min", or Slurm's "MM:SS", "HH:MM:SS" and "D-HH[:MM[:SS]]"."""
    seconds = _seconds(text.strip().lower(), bare_unit) if len(text) < 100 else math.nan
    if not 0 < seconds < 1e12:
        raise InputError(
            f"{option}: {text!r} is not a positive length of time; write 90s, 10m, 2h or 1:30:00"
        )
    return seconds


def optional_duration(given: float | str | None, option: str, bare_unit: float = 1.0) -> float | None:
    return None if given is None else parse_duration(str(given), option, bare_unit)


def _seconds(text: str, bare_unit: float) -> float:
    if re.fullmatch(_NUMBER, text):
        return float(text) * bare_unit
    if re.fullmatch(r"[0-9]+-[0-9]+(:[0-9]+){0,2}", text):
        parts = re.split("[-:]", text)
        return sum(int(part) * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=False))
    if re.fullmatch(r"[0-9]+(:[0-9]+){1,2}", text):
        return sum(int(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))
    term = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")
    if term.sub("", text):
        return math.nan
    return sum(float(number) * _UNITS.get(unit, math.nan) for number, unit in term.findall(text))


def clock(seconds: float) -> str:
    """H:MM:SS, which Slurm reads too."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
