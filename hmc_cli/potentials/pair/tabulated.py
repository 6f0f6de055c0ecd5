"""U(r) from a file: a table of LAMMPS's `pair_style table`, or plain columns of r and U."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.schema import limits
from hmc_cli.schema.fields import did_you_mean
from hmc_cli.text import plain_numbers

_FEWEST_POINTS = 10
_UNEVEN = 0.2  # Of a step. Rounding in the file may account for less.
_UNRESOLVED, _HUGE = 3.0, 1e6  # A ratio of neighbouring energies, and one to the table's median.


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A cubic spline through the energies. As in LAMMPS, forces give only its slopes at the two ends."""

    distances: Floats
    energies: Floats
    forces: Floats | None = None
    units: str | None = None  # LAMMPS's name for them, if the file has one.

    tolerance = 1e-9  # Of the spline in r^2 that stands for it.

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        ends = "not-a-knot" if self.forces is None else ((1, -self.forces[0]), (1, -self.forces[-1]))
        return CubicSpline(self.distances, self.energies, bc_type=ends)

    def __call__(self, r: Floats) -> Floats:
        return self._spline(r)

    @property
    def start(self) -> float:
        return float(self.distances[0])

    @property
    def end(self) -> float:
        return float(self.distances[-1])

    @property
    def vanishes(self) -> bool:
        return not self.energies.any()

    @property
    def identity(self) -> object:
        numbers = np.concatenate([self.distances, self.energies]).astype(np.float32)
        return hashlib.sha256(numbers.tobytes()).hexdigest()

    @property
    def forces_disagree(self) -> bool:
        """Whether most of them are over a tenth away from the slope of the energies."""
        if self.forces is None or not self.forces.any():
            return False
        wrong = np.abs(self.forces + self._spline(self.distances, 1)) > 0.1 * np.abs(self.forces)
        return bool(wrong[self.forces != 0].mean() > 0.5)

    def breaks(self, low: float, high: float) -> Floats:
        return np.zeros(0)

    def scaled(self, length: float, energy: float) -> "Tabulated":
        forces = None if self.forces is None else self.forces * energy / length
        return replace(
            self, distances=self.distances * length, energies=self.energies * energy, forces=forces
        )


class _Line(NamedTuple):
    number: int
    words: list[str]


def read_table(text: str, keyword: str | None) -> Tabulated:
    """Raises ValueError with a sentence for the user."""
    raw = plain_numbers(unicodedata.normalize("NFKC", text)).split("\n")
    lines = [_Line(number, words) for number, line in enumerate(raw, 1) if (words := _words(line))]
    heads = [k for k, line in enumerate(lines) if k and _is_header(line)]
    if heads:
        head = _section(lines, heads, keyword)
        stop = next((k - 1 for k in heads if k > head), len(lines))
        rows = lines[head + 1 : stop]
        columns = _lammps_columns(lines[head], rows)
    elif keyword:
        raise ValueError(f'it is not a LAMMPS table, and so has no section "{keyword}"; give its name alone')
    else:
        rows = _plain_rows(lines)
        columns = _plain_columns(rows)
    if rows[-1].number == len(raw):
        _require_whole_last_number(rows)
    units = re.search(r"(?im)^\s*#.*\bUNITS:\s*(\w+)", text[:4096])
    distances, energies, *forces = _usable(columns, rows)
    return Tabulated(distances, energies, forces[0] if forces else None, units[1].lower() if units else None)


def _words(line: str) -> list[str]:
    """Parted by spaces, semicolons or commas, unless the commas are decimal ones. # and @ end a line."""
    line = re.sub(r'"(-?\d+),(\d[^"]*)"', r"\1.\2", re.split("[#@]", line, maxsplit=1)[0]).replace('"', "")
    if ";" in line or ("." not in line and len(line.split()) > 1 and not re.search(r",\s|\s,", line)):
        line = line.replace(",", ".")
    return re.sub("[,;|]", " ", line).split()


def _number(word: str) -> float:
    """Fortran writes 1.0D-3, and leaves out the letter of 1.0-100."""
    try:
        return float(word)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])[dD]?(?=[+-]\d)|(?<=[\d.])[dD](?=\d)", "e", word))


def _is_number(word: str) -> bool:
    try:
        _number(word)
    except ValueError:
        return False
    return True


def _is_header(line: _Line) -> bool:
    return len(line.words) > 1 and line.words[0].upper() == "N" and _is_number(line.words[1])


def _section(lines: list[_Line], heads: list[int], keyword: str | None) -> int:
    """The place of its header."""
    names = [lines[k - 1].words[0] for k in heads]
    listed = ", ".join(name[:40] for name in names[:12])
    if keyword is None:
        if len(heads) > 1:
            raise ValueError(f'it has the sections {listed}; name one, as in "FILE:{names[0][:40]}"')
        return heads[0]
    for spelled in (str, str.lower):
        if spelled(keyword) in (known := [spelled(name) for name in names]):
            return heads[known.index(spelled(keyword))]
    raise ValueError(f'it has no section "{keyword}"{did_you_mean(keyword, names) or f"; it has {listed}"}')


def _lammps_columns(header: _Line, rows: list[_Line]) -> Floats:
    words, settings = [word.upper() for word in header.words], {}
    while words:
        name, count = words[0], 1 if words[0] == "N" else 2
        if name == "BITMAP":
            raise ValueError(f"line {header.number}: BITMAP tables are not read; write it with R or RSQ")
        values, words = words[1 : 1 + count], words[1 + count :]
        if name not in ("N", "R", "RSQ", "FPRIME", "FP") or sum(map(_is_number, values)) < count:
            raise ValueError(f'line {header.number}: expected "N points", and perhaps "R first last" or RSQ')
        settings[name] = np.array([_number(value) for value in values])
    (stated,) = settings["N"]
    if len(rows) != stated:
        fault = "so the file is cut short; copy it again" if len(rows) < stated else "so one of them is wrong"
        raise ValueError(
            f"line {header.number} announces {stated:,.0f} points and {len(rows):,} follow, {fault}"
        )
    columns = _columns(rows, (4,), "an index, r, the energy and the force")[1:]
    for name, power in (("R", 1), ("RSQ", 2)):
        if name in settings:
            even = np.linspace(settings[name][0] ** power, settings[name][1] ** power, len(rows)) ** (
                1 / power
            )
            if (row := _first_astray(columns[0], even)) is not None:
                raise ValueError(
                    f"line {rows[row].number}: the table is uneven: r is {columns[0, row]:g} where its "
                    f"header puts {even[row]:g}; mend the row, or remove {name} and its range from the header"
                )
            columns[0] = even
    return columns


def _plain_rows(lines: list[_Line]) -> list[_Line]:
    """Without the lines above that are mostly words, and without a last column of words, as VOTCA writes."""
    rows = list(dropwhile(lambda line: 2 * sum(map(_is_number, line.words)) < len(line.words), lines))
    if rows and len(rows[0].words) > 2 and not _is_number(rows[0].words[-1]):
        return [row._replace(words=row.words[: len(rows[0].words) - 1]) for row in rows]
    return rows


def _plain_columns(rows: list[_Line]) -> Floats:
    """A first column that counts the rows is dropped, and so is a column of forces."""
    columns = _columns(rows, (2, 3, 4), "r and the energy")
    counts = len(columns) > 2 and columns[0, 0] in (0, 1) and (np.diff(columns[0]) == 1).all()
    columns = columns[1:3] if counts else columns[:2]
    if (np.diff(columns[0]) < 0).all():
        columns, rows[:] = columns[:, ::-1], rows[::-1]
    _require_rising(columns[0], rows)
    r = columns[0, 1:]  # The first is often moved off zero.
    if all(
        _first_astray(r, np.linspace(r[0] ** n, r[-1] ** n, len(r)) ** (1 / n)) is not None for n in (1, 2)
    ):
        row = 2 + int(np.argmax(np.abs(np.diff(r) - np.median(np.diff(r)))))
        step, usual = columns[0, row] - columns[0, row - 1], np.median(np.diff(r))
        raise ValueError(
            f"line {rows[row].number}: the table is uneven: r steps by {step:g} here and mostly by "
            f"{usual:g}; restore any missing row, and space r or r^2 evenly"
        )
    return columns


def _columns(rows: list[_Line], widths: tuple[int, ...], expected: str) -> Floats:
    if len(rows) > limits.TABLE_POINTS:
        raise ValueError(f"{len(rows):,} points are over the limit of {limits.TABLE_POINTS:,}; thin them out")
    if len(rows) < _FEWEST_POINTS:
        raise ValueError(f"too short: it has {len(rows)} rows of {expected}; give at least {_FEWEST_POINTS}")
    for row in rows:
        if len(row.words) != len(rows[0].words) or len(row.words) not in widths:
            fault = (
                "the file is cut short; copy it again" if row is rows[-1] else "the table is uneven; mend it"
            )
            raise ValueError(
                f"line {row.number}: expected {expected}, but it has {len(row.words)} values, so {fault}"
            )
        for word in row.words:
            if not _is_number(word):
                raise ValueError(
                    f'line {row.number}: "{word[:30]}" is not a number; mend it, or begin the line with #'
                )
    return np.array([[_number(word) for word in row.words] for row in rows]).T


def _first_astray(distances: Floats, even: Floats) -> int | None:
    astray = np.flatnonzero(~(np.abs(distances - even) <= _UNEVEN * np.abs(np.gradient(even))))
    return int(astray[0]) if len(astray) else None


def _require_rising(distances: Floats, rows: list[_Line]) -> None:
    sound = np.isfinite(distances) & (distances >= 0) & (np.diff(distances, prepend=-1.0) > 0)
    if not sound.all():
        raise ValueError(
            f"line {rows[int(np.argmin(sound))].number}: r must rise from row to row, from 0 or more"
        )


def _require_whole_last_number(rows: list[_Line]) -> None:
    """For a file that ends without a line end."""
    *earlier, last = (row.words[-1] for row in rows[-4:])
    a, b, c = map(_number, earlier)
    shorter = len(last) < min(map(len, earlier))
    if shorter and _number(last) and abs(_number(last) - (2 * c - b)) > 3 * abs(c - a):
        raise ValueError(f"line {rows[-1].number}: the file seems cut short within a number; copy it again")


def _usable(columns: Floats, rows: list[_Line]) -> Floats:
    """Without the first rows, if they have zeros, infinities, or a rise that no spline could follow."""
    _require_rising(columns[0], rows)
    finite, sizes = np.abs(columns).max(axis=0) < 1e150, np.abs(columns[1])
    first = int(np.argmax(finite))
    if not finite[first:].all():
        raise ValueError(f"line {rows[first + int(np.argmin(finite[first:]))].number}: a value is not finite")
    if sizes[first:].any():
        huge, peak = (
            _HUGE * np.median(sizes[first:][sizes[first:] > 0]),
            first + int(np.argmax(sizes[first:])),
        )
        if not sizes[first:peak].any() and sizes[peak] > huge:
            first = peak
        while first + 1 < len(sizes) and sizes[first] > max(huge, _UNRESOLVED * sizes[first + 1]):
            first += 1
    if len(sizes) - first < _FEWEST_POINTS:
        raise ValueError(
            f"too short: fewer than {_FEWEST_POINTS} rows follow its steepest part; use a finer step"
        )
    return columns[:, first:]
