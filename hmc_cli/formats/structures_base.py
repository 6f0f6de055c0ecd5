"""What every structure reader returns, and the checks that they share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hmc_cli.parameters import Floats, Integers
from hmc_cli.spec import limits


@dataclass(frozen=True, eq=False)
class FileSites:
    """One configuration, with the numbers as its file has them."""

    format: str
    positions: Floats
    cell: Floats | None  # Edge vectors as rows.
    length_unit: str | None  # None for reduced lengths.
    unit_is_guess: bool = False
    namings: tuple[NDArray[np.str_], ...] = ()  # Ways in which the file names each site, the best first.
    molecule_ids: Integers | None = None  # 0 for a free atom.
    quaternions: Floats | None = None  # If present, `positions` are the centres of rigid bodies.
    sigma: float = 1.0  # In the file's unit, where the file knows it.
    notes: tuple[str, ...] = ()


def require_rectangular(cell: Floats, whose: str) -> None:
    # The tolerance is what a right angle given in degrees leaves behind.
    if abs(cell - np.diag(np.diag(cell))).max() > 1e-9 * abs(cell).max():
        raise ValueError(
            f"{whose} is tilted (triclinic); only a rectangular box along x, y and z is supported"
        )


def require_count(declared: int, found: int) -> None:
    if declared > limits.SITES:
        raise ValueError(f"{declared:,} atoms are over the limit of {limits.SITES:,}")
    if declared != found:
        cause = "it is cut short" if found < declared else "correct the count, or remove the extra lines"
        raise ValueError(f"it declares {declared:,} atoms but has {found:,} lines for them; {cause}")
    if not declared:
        raise ValueError("it holds no atoms")


def table_of_numbers(rows: list[str]) -> Floats:
    """Columns of numbers, with Fortran's `1.0D+00` too."""
    try:
        return np.loadtxt([row.lower().replace("d", "e") for row in rows], ndmin=2)
    except ValueError as error:
        raise ValueError(f"cannot read its coordinates: {str(error).partition(';')[0]}") from None
