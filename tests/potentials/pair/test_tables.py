"""Tables as people have them are read alike, and damaged ones are refused."""

import re

import numpy as np
import pytest

from hmc_cli.resolve.doubts import doubts
from hmc_cli.schema import limits
from tests.potentials.pair.specs import PHYSICAL, lammps_table, lennard_jones, two_columns

R = np.linspace(0.9, 2.49, 50)
LAMMPS, COLUMNS = lammps_table(), two_columns()


@pytest.fixture
def tabulated(tmp_path, resolved_pair):
    def call(text, keyword="", encoding="utf-8", **system):
        (tmp_path / "u.table").write_text(text, encoding)
        return resolved_pair(**{"cutoff": None, "pairs": {"A-A": {"table": f"u.table{keyword}"}}} | system)

    return call


def profile_of(run):
    return run.system.terms[0].interactions[0].profile


def without_line(text, number):
    lines = text.split("\n")
    return "\n".join(lines[: number - 1] + lines[number:])


READABLE = {
    "R": LAMMPS,
    "RSQ": lammps_table(2000, spacing="RSQ"),
    "no spacing": lammps_table(spacing=""),
    "FPRIME": LAMMPS.replace("2.5\n", "2.5 FPRIME 0 0\n", 1),
    "lower case": "# UNITS: lj\n" + LAMMPS.lower(),
    "Fortran": re.sub(r"e([+-])", r"D\1", LAMMPS),
    "columns": COLUMNS,
    "no last line end": COLUMNS.rstrip(),
    "falling": "".join(COLUMNS.splitlines(keepends=True)[::-1]),
    "CSV": '"r","U"\n' + COLUMNS.replace(" ", ","),
    "decimal commas": "r;U\n" + COLUMNS.replace(" ", ";").replace(".", ","),
    "tabs": "A title\n\nr\tU\n" + COLUMNS.replace(" ", "\t").replace(".", ",").replace("-", "−"),
    "flags": COLUMNS.replace("\n", " i\n"),
    "full width": COLUMNS.replace(".", "．").replace("1", "１"),
    "no header": LAMMPS.split("\n\n")[1],
    "from infinity": "0 inf\n" + two_columns(1000, 0.0025),
    "from zeros": two_columns(1001, 0.0, function=lambda r: (r > 0.04) * lennard_jones(np.maximum(r, 0.04))),
    "from nearly zero": two_columns(1001, 1e-9),
}


@pytest.mark.parametrize("form", READABLE)
def test_every_form_gives_the_potential(tabulated, form):
    run = tabulated(READABLE[form])
    assert profile_of(run)(R) == pytest.approx(lennard_jones(R), abs=1e-6)
    assert (run.system.longest_cutoff, run.system.terms[0].truncation, doubts(run)) == (2.5, "plain", [])


def test_a_section_is_chosen_in_any_encoding(tabulated):
    both = lammps_table(keyword="SHORT", last=2.0) + "\n# Å\n" + LAMMPS
    assert tabulated(both, ":SHORT", "utf-16").system.longest_cutoff == 2.0
    assert tabulated(both, ":lj", "cp1252").system.longest_cutoff == 2.5


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "too short"),
        (two_columns(5), {}, "too short"),
        (COLUMNS, {"cutoff": 3.0}, "ends at r = 2.5, and the cutoff is 3"),
        (COLUMNS, {"cutoff": 0.5}, "begins at r = 0.6"),
        (without_line(COLUMNS, 100), {}, "line 100: the table is uneven"),
        (LAMMPS.replace("R 0.6", "R 0.5"), {}, "line 4: the table is uneven"),
        (without_line(LAMMPS, 100), {}, "500 points and 499 follow"),
        (LAMMPS[:-25], {}, "cut short"),
        (COLUMNS[:-21], {}, "cut short"),
        (COLUMNS[:-8], {}, "cut short"),
        (COLUMNS.replace("e-01", "x", 1), {}, "is not a number"),
        (COLUMNS + "2.503807615 nan\n", {}, "line 501: a value is not finite"),
        (COLUMNS.replace("0.600000000000", "n/a"), {}, 'line 1: "n/a" is not a number'),
        (COLUMNS + COLUMNS, {}, "line 501: r must rise"),
        (LAMMPS.replace(" R ", " BITMAP "), {}, "BITMAP tables are not read"),
        (LAMMPS.replace(" 2.5\n", "\n", 1), {}, 'line 2: expected "N points"'),
        (LAMMPS + lammps_table(keyword="MORSE"), {}, "the sections LJ, MORSE; name one"),
        (lammps_table(keyword="MORSE"), {"keyword": ":MORS"}, 'did you mean "MORSE"'),
        (COLUMNS, {"keyword": ":LJ"}, "not a LAMMPS table"),
        (COLUMNS, {"truncation": "tail-corrected"}, "has no tail"),
        (COLUMNS, {"table_energy_unit": "eV"}, "of a physical spec"),
        ("# UNITS: lj\n" + LAMMPS, PHYSICAL, "UNITS: lj, which has no size"),
        ("# UNITS: real\n" + LAMMPS, PHYSICAL | {"table_energy_unit": "eV"}, "which is kcal/mol and A"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_faulty_tables(tabulated, refusal, text, options, message):
    assert message in refusal(tabulated, text, **options)


@pytest.mark.parametrize(
    ("header", "keys", "length", "energy", "guessed"),
    [
        ("# DATE: 2024-01-01 UNITS: real\n", {}, 0.1, 4.184, False),
        ("# UNITS: nano\n", {}, 1.0, 0.602214076, False),
        ("", {"table_energy_unit": "K", "table_length_unit": "nm"}, 1.0, 0.00831446262, False),
        ("", {}, 0.1, 96.4853321, True),
    ],
)
def test_units(tabulated, header, keys, length, energy, guessed):
    gas = {"cutoff": None, "density": "0.01 g/cm^3", "temperature": "1 K"}
    run = tabulated(header + LAMMPS, **PHYSICAL | gas | keys)
    found = profile_of(run)(R * length / run.units.length) * run.units.energy
    assert found == pytest.approx(energy * lennard_jones(R), abs=1e-6 * energy)
    assert any("is read in eV and A" in text for text in doubts(run)) == guessed


def test_a_table_has_a_limit(tabulated, refusal, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_POINTS", 499)
    assert "500 points are over the limit of 499" in refusal(tabulated, COLUMNS)


def test_doubtful_tables_are_warned_of(tabulated):
    assert "pairs may reach that" in doubts(tabulated(two_columns(first=0.95)))[0]
    assert "see that the file is whole" in doubts(tabulated(two_columns(last=0.95)))[0]
    assert "not the slope" in doubts(tabulated(re.sub(r"(?m)(e...) \S+$", r"\1 1.0", LAMMPS)))[0]
    buckingham = two_columns(first=0.15, function=lambda r: 1e6 * np.exp(-13 * r) - 2.5 / r**6)
    assert "turns over" in doubts(tabulated(buckingham))[0]
