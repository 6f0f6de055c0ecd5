"""The three file formats of DYNAMO, as LAMMPS reads them. Faults raise ValueError.

After some comments, a setfl or Finnis-Sinclair file has a line of elements and one of the grids. Each element
then has a line with its mass, F(rho), and its density: one, or in a Finnis-Sinclair file one for each element
that receives it. Last comes r phi(r) of each pair. A funcfl file has one element's line, the grids, F(rho),
an effective charge Z(r) and the density.
"""

import math
import re
from bisect import bisect_right
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hmc_cli.model.cell import Floats
from hmc_cli.potentials.eam.tables import Curve, Tables
from hmc_cli.text import plain_numbers

MOST_POINTS = 1_000_000  # Of one function.
_FEWEST_POINTS = 5  # For the finite differences.
_LARGEST = 1e100  # Products of a few such numbers are still finite.
_HEADER_LINES = 50
_HARTREE_BOHR = 27.2 * 0.529  # In eV A, with DYNAMO's few digits. The models were fitted with these.
_ELECTRONVOLTS = {"metal": 1.0, "real": 1 / 23.060549}  # In the unit of energy that the first line may name.
_OVERHANG = 0.05  # Of the cutoff: how far it may lie beyond the last point.
_KINDS = "hmc reads the files of LAMMPS's eam, eam/alloy and eam/fs styles"
_FETCH = "fetch the file again"


class EamFile(NamedTuple):
    format: str
    elements: tuple[str, ...]
    masses: tuple[float, ...]  # g/mol
    tables: Tables  # In eV and angstroms.


class _Grids(NamedTuple):
    densities: int
    density_step: float
    distances: int
    distance_step: float
    cutoff: float


class _Body:
    """The lines below the grids, read as one run of words."""

    def __init__(self, lines: list[str], first: int) -> None:
        rows = [_words(line) for line in lines[first:]]
        self.words = [word for row in rows for word in row]
        self._starts, self._first = list(accumulate(map(len, rows), initial=0)), first
        self.position = 0

    @property
    def left(self) -> int:
        return len(self.words) - self.position

    def line_number(self, position: int) -> int:
        return self._first + bisect_right(self._starts, position)

    def line_at(self, position: int) -> list[str]:
        """The words of the line that begins there, if one does."""
        following = bisect_right(self._starts, position)
        begins = self._starts[following - 1] == position and following < len(self._starts)
        return self.words[position : self._starts[following]] if begins else []

    def mass(self, element: str) -> float:
        line = self.line_at(self.position)
        if not self.left:
            raise ValueError(f"it is cut short before the tables of {element}; {_FETCH}")
        if not _is_element_line(line):
            raise ValueError(
                f"line {self.line_number(self.position)} should give the atomic number and mass of "
                f"{element}, so the tables above it have too many numbers or too few; {_FETCH}"
            )
        self.position += len(line)
        return _number(line[1])

    def table(self, count: int, name: str) -> Floats:
        words = self.words[self.position : self.position + count]
        if len(words) < count:
            raise ValueError(
                f"it is cut short in {name}, after {len(words):,} of {count:,} numbers; {_FETCH}"
            )
        try:
            values = np.array(words, float)
        except ValueError:
            values = np.array([_number(word) for word in words])
        if (faulty := np.flatnonzero(~(abs(values) < _LARGEST))).size:
            raise ValueError(
                f'line {self.line_number(self.position + faulty[0])} has "{words[faulty[0]][:30]}" as number '
                f"{faulty[0] + 1:,} of the {count:,} of {name}, which needs a finite number; correct it, or "
                f"{_FETCH}"
            )
        self.position += count
        return values


def read_eam(text: str) -> EamFile:
    lines = plain_numbers(text).split("\n")
    head = [(number, words) for number, line in enumerate(lines[:_HEADER_LINES]) if (words := _words(line))]
    neighbours = [
        (above, words, number) for (_, above), (number, words) in pairwise(head) if _is_grids(words)
    ]
    for recognised, read in ((_is_list_of_elements, _read_setfl), (_is_element_line, _read_funcfl)):
        for above, words, number in neighbours:
            if recognised(above):
                body = _Body(lines, number + 1)
                found = read(above, _grids(words, number + 1), body)
                if not text[-1].isspace():
                    _require_whole_number(body.words)
                return found._replace(tables=found.tables.scaled(1.0, _energy_unit(lines[0])))
    if re.search(r"(?i)\bmeam\b|\b(lattce|augt1|ibar)\b", "\n".join(lines[:_HEADER_LINES])):
        raise ValueError(f"it is a MEAM file, with angular terms; {_KINDS}")
    raise ValueError(
        "it is not a funcfl, setfl or Finnis-Sinclair file, which has its elements and then a line "
        f'"Nrho drho Nr dr cutoff" below its comments; {_KINDS}'
    )


def _read_funcfl(element: list[str], grids: _Grids, body: _Body) -> EamFile:
    embedding = body.table(grids.densities, "the embedding function")
    charge = body.table(grids.distances, "the effective charge")
    density = body.table(grids.distances, "the density")
    _require_end(body)
    # LAMMPS copies these onto a grid that is one point shorter.
    tables = Tables(
        (Curve(embedding[:-1], grids.density_step),),
        ((Curve(density[:-1], grids.distance_step),),),
        ((Curve(_HARTREE_BOHR * charge[:-1] ** 2, grids.distance_step),),),
        (grids.densities - 1) * grids.density_step,
        grids.cutoff,
    )
    mass = _number(element[1])
    return EamFile("funcfl", (_symbol(int(_number(element[0])), mass),), (mass,), tables)


def _read_setfl(listed: list[str], grids: _Grids, body: _Body) -> EamFile:
    elements, count = tuple(listed[1:]), len(listed) - 1
    if int(listed[0]) != count or len(set(elements)) < count:
        raise ValueError(
            f'its line of elements, "{" ".join(listed)[:80]}", must have their number and then as many '
            "different names; correct it"
        )
    is_fs = count > 1 and _has_several_densities(body, grids, count)

    def curve(name: str) -> Curve:
        return Curve(body.table(grids.distances, name), grids.distance_step)

    masses, embeddings, given = [], [], []
    for element in elements:
        masses.append(body.mass(element))
        values = body.table(grids.densities, f"the embedding function of {element}")
        embeddings.append(Curve(values, grids.density_step))
        name = f"the density of {element}"
        given.append([curve(name) for _ in elements] if is_fs else [curve(name)] * count)
    lower = [[curve(f"the pair {a}-{b}") for b in elements[: n + 1]] for n, a in enumerate(elements)]

    if body.left == count * (count + 1) * grids.distances:
        raise ValueError(f"it is an ADP file, with angular terms; {_KINDS}")
    if count > 1 and body.left > 2 and body.words[body.position] == str(body.left - 2):
        raise ValueError(f"it is an eam/cd file, which ends with a polynomial in the concentration; {_KINDS}")
    _require_end(body)
    tables = Tables(
        tuple(embeddings),
        tuple(zip(*given, strict=True)),
        tuple(tuple(lower[max(a, b)][min(a, b)] for b in range(count)) for a in range(count)),
        (grids.densities - 1) * grids.density_step,
        grids.cutoff,
    )
    return EamFile("Finnis-Sinclair" if is_fs else "setfl", elements, tuple(masses), tables)


def _has_several_densities(body: _Body, grids: _Grids, count: int) -> bool:
    """Told by where the second element begins. A faulty file is taken for the kind that it is nearer to."""
    after_one = len(body.line_at(0)) + grids.densities + grids.distances
    if _is_element_line(body.line_at(after_one)):
        return False
    if _is_element_line(body.line_at(after_one + (count - 1) * grids.distances)):
        return True
    nearby = range(after_one - grids.distances // 2, after_one + grids.distances // 2)
    return body.left > nearby.stop and not any(_is_element_line(body.line_at(place)) for place in nearby)


def _grids(words: list[str], line: int) -> _Grids:
    numbers = [_number(word) for word in words]
    if len(numbers) > 5 and not math.isnan(numbers[5]):
        raise ValueError(f"it is an eam/he file, with a sixth number in line {line}; {_KINDS}")
    grids = _Grids(int(numbers[0]), numbers[1], int(numbers[2]), numbers[3], numbers[4])
    for points in (grids.densities, grids.distances):
        if not _FEWEST_POINTS < points <= MOST_POINTS:
            raise ValueError(
                f"line {line} gives a table {points:,} points; use {_FEWEST_POINTS + 1} to {MOST_POINTS:,}"
            )
    if not (1e-30 < grids.density_step < 1e30 and 1e-9 < grids.distance_step < 0.1 * grids.cutoff < 100):
        raise ValueError(
            f"line {line} must give positive steps, and a cutoff in angstroms of over ten steps; correct it"
        )
    end = grids.distances * grids.distance_step
    if end < (1 - _OVERHANG) * grids.cutoff:
        raise ValueError(
            f"line {line} gives a cutoff of {grids.cutoff:g} A, but tables that end at {end:g} A; correct it"
        )
    return grids


def _require_end(body: _Body) -> None:
    if body.left:
        raise ValueError(
            f"it has too many numbers: its tables end in line {body.line_number(body.position - 1)}, and "
            f"{body.left:,} more follow; correct the sizes in its header, or {_FETCH}"
        )


def _require_whole_number(words: list[str]) -> None:
    """A last number that has lost its exponent would put a tall step at the cutoff."""
    *earlier, last = (word.lstrip("+-") for word in words[-5:])
    if len(set(map(len, earlier))) == 1 and len(last) < len(earlier[0]) and _number(last):
        raise ValueError(f'it is cut short in its last number, "{words[-1]}"; {_FETCH}')


def _energy_unit(comment: str) -> float:
    named = re.search(r"UNITS:\s*(\w+)", comment)
    unit = named[1].lower() if named else "metal"
    if unit not in _ELECTRONVOLTS:
        raise ValueError(f'its first line says "UNITS: {unit[:30]}"; use a file in metal or real units')
    return _ELECTRONVOLTS[unit]


def _symbol(number: int, mass: float) -> str:
    """Some files have a dummy for the atomic number, and then the mass tells."""
    from ase.data import atomic_masses, chemical_symbols

    if 0 < number < len(chemical_symbols) and 0.5 < mass / atomic_masses[number] < 3.1:
        return str(chemical_symbols[number])
    return str(chemical_symbols[1 + np.argmin(abs(atomic_masses[1:] - mass))])


def _words(line: str) -> list[str]:
    return line.partition("#")[0].replace(",", " ").split()


def _number(word: str) -> float:
    """NaN for any other word. Fortran may write an exponent with a D, or a long one with no letter."""
    try:
        return float(re.sub(r"(?<=[\d.])([dDqQ]|(?=[+-]\d{3}$))", "e", word))
    except ValueError:
        return math.nan


def _is_grids(words: list[str]) -> bool:
    numbers = [_number(word) for word in words[:5]]
    return len(numbers) == 5 and all(map(math.isfinite, numbers)) and not (numbers[0] % 1 or numbers[2] % 1)


def _is_list_of_elements(words: list[str]) -> bool:
    is_count = re.fullmatch(r"[0-9]{1,3}", words[0]) is not None
    return is_count and len(words) > 1 and all(word[0].isalpha() for word in words[1:])


def _is_element_line(words: list[str]) -> bool:
    """An atomic number and a mass, and usually a lattice's constant and name."""
    if len(words) < 2 or not re.fullmatch(r"[0-9]{1,3}(\.0?)?", words[0]):
        return False
    return 0 < _number(words[1]) < 1e6 and (len(words) < 4 or math.isnan(_number(words[3])))
