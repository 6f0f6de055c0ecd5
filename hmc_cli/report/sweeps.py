"""Find the sweeps among results, and put their points in order."""

import re
from collections.abc import Sequence
from typing import Any

from hmc_cli.analysis.summary import Result

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)


def sweeps(results: Sequence[Result]) -> dict[tuple[str, ...], list[Result]]:
    """The swept results under the keys that they sweep, in ascending order of their values."""
    groups: dict[tuple[str, ...], list[Result]] = {}
    for result in results:
        if result.swept:
            groups.setdefault(tuple(result.swept), []).append(result)
    for members in groups.values():
        members.sort(key=_by_unit_then_number)
    return groups


def _by_unit_then_number(result: Result) -> list[tuple[str, float]]:
    return [(unit, number) for number, unit in map(split_quantity, result.swept.values())]


def overlapping(results: Sequence[Result]) -> bool:
    """Whether some results share their swept values, as those of two specs with the same sweep do."""
    return len({str(result.swept) for result in results}) < len(results)


def split_quantity(value: Any) -> tuple[float, str]:
    """A value as typed, such as "30 fs", as its number and its unit. A word counts as a unit."""
    match = _QUANTITY.fullmatch(str(value))
    return (float(match[1]), match[2]) if match else (0.0, str(value))


def numeric_axis(values: Sequence[Any]) -> tuple[list[float], str] | None:
    """The numbers and their unit, if all the values are quantities in one unit."""
    numbers, units = zip(*map(split_quantity, values), strict=True)
    if len(set(units)) == 1 and all(_QUANTITY.fullmatch(str(value)) for value in values):
        return list(numbers), units[0]
    return None
