"""Which tables a report has, and what stands in them. `formats` turns them into text."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hmc_cli.analysis import nist, widom
from hmc_cli.analysis.checks.outcome import FAILED, Check
from hmc_cli.analysis.notation import MISSING, number, score, with_error
from hmc_cli.analysis.observables import Observable
from hmc_cli.analysis.summary import Result
from hmc_cli.model.records import ANGLES, EDGES
from hmc_cli.report.sweeps import overlapping, sweeps

AS_TEXT = "text"  # For `Column.latex`: numbers under a heading that a user has chosen.
DOUBTFUL = "?"  # After a mean whose error bar is not reliable.


class Column(NamedTuple):
    heading: str
    cells: list[str]
    latex: str = ""  # The heading as mathematics, which only a column of numbers has.
    unit: str = ""
    attached: bool = False  # It makes sense only beside the column before it.

    @property
    def numeric(self) -> bool:
        return bool(self.latex)


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    naming_columns: int = 1  # How many of the first columns tell the rows apart.

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


_NORMALIZATION = Column(
    "|<exp(-dH/kT)> - 1|/err", [], r"$|\langle e^{-\beta \Delta H} \rangle - 1| / \sigma$"
)
_SYMBOLS = {
    "energy_per_particle": ("<U>/N", r"$\langle U \rangle / N$"),
    "potential_energy": ("<U>", r"$\langle U \rangle$"),
    "pressure": ("P", "$P$"),
    "density": ("Density", r"$\rho$"),
    "heat_capacity": ("C/N", "$C / N$"),
    "configurational_temperature": ("T_conf", r"$T_\mathrm{conf}$"),
    "rotational_temperature": ("T_rot", r"$T_\mathrm{rot}$"),
    "compressibility": ("Compressibility", r"$\kappa_T$"),
    "expansivity": ("Expansivity", r"$\alpha_P$"),
    **{name: (name.removeprefix("edge_"), f"${name[-1]}$") for name in EDGES},
    **{name: (name.removeprefix("angle_"), rf"$\{name.removeprefix('angle_')}$") for name in ANGLES},
}


def row_names(results: Sequence[Result]) -> list[str]:
    """Labels, with the swept values, and with the file wherever two would still be the same."""
    names = []
    for result in results:
        values = ", ".join(
            f"{key} = {value}" for key, value in result.swept.items() if key not in result.label
        )
        name = f"{result.label}, {values}" if values else result.label
        names.append(f"{name} (biased)" if result.biased else name)
    uses = Counter(names)
    return [
        f"{name} [{r.files[0]}]" if uses[name] > 1 else name for name, r in zip(names, results, strict=True)
    ]


def report_tables(results: Sequence[Result]) -> list[Table]:
    swept = [_sweep_table(keys, members) for keys, members in sweeps(results).items()]
    single = [result for result in results if not result.swept]
    tables = [_table_one(single)] if any(result.info for result in single) else []
    return [_with_doubts(table) for table in (*tables, *swept, _details(results))]


def _with_doubts(table: Table) -> Table:
    if not any(DOUBTFUL in cell for column in table.columns if column.numeric for cell in column.cells):
        return table
    note = f"{DOUBTFUL}: too few independent samples, so this error bar may be too small."
    return replace(table, notes=[*table.notes, note])


def terminal_tables(results: Sequence[Result], all_checks: bool) -> list[Table]:
    """A terminal shows the end of a report, so the main table comes last."""
    *main, details = report_tables(results)
    if not main:  # Another program's log has no averages, and no other table to carry its verdict.
        verdicts = Column("Verdict", [result.verdict for result in results])
        details = replace(details, columns=[*details.columns, verdicts])
    if not all_checks:
        details = replace(details, notes=[*details.notes, "--checks lists the checks that passed, too."])
    return [*check_tables(results, all_checks), details, *reversed(main)]


def check_tables(results: Sequence[Result], in_full: bool) -> list[Table]:
    """A table for each run: of all its checks, or else of those that failed, if any did."""
    tables = []
    for name, result in zip(row_names(results), results, strict=True):
        checks = list(result.checks.values())
        if not in_full:
            checks = [check for check in checks if check.status in FAILED]
        if checks:
            tables.append(check_table(f"{name}: {result.verdict}", checks))
    return tables


def check_table(title: str, checks: Sequence[Check]) -> Table:
    columns = [
        Column("Check", [check.title for check in checks]),
        Column("Status", [check.status for check in checks]),
        Column("Figure", [_figure(check) for check in checks]),
    ]
    return Table(title, columns, _findings(checks))


def _figure(check: Check) -> str:
    passed = check.status == "consistent" and check.sensitivity
    return f"{check.figure}; would have seen {check.sensitivity}" if passed else check.figure


def _findings(checks: Sequence[Check]) -> list[str]:
    """What each check found, with each remedy once, after the findings that it cures."""
    by_remedy: dict[str, list[str]] = {}
    for check in checks:
        if check.meaning:
            by_remedy.setdefault(check.remedy, []).append(f"{check.title}: {check.meaning}")
    notes = []
    for remedy, findings in by_remedy.items():
        notes += findings
        if remedy:
            notes.append(f"Remedy: {remedy}")
    return notes


def _table_one(results: Sequence[Result]) -> Table:
    """The paper's Table 1, with each NIST row above the first run that it applies to."""
    names, energies, scores, verdicts = [], [], [], []
    shown: list[nist.Reference] = []
    for name, result in zip(row_names(results), results, strict=True):
        if result.reference and result.reference not in shown:
            shown.append(result.reference)
            names.append(f"NIST (rho* = {result.reference.reduced_density:.3f})")
            energies.append(result.reference.observables["energy_per_particle"])
            scores.append(MISSING)
            verdicts.append(MISSING)
        names.append(name)
        energies.append(result.observables["energy_per_particle"])
        scores.append(_normalization_score(result))
        verdicts.append(result.verdict)
    columns = [
        Column("Run", names),
        _observable_column("energy_per_particle", energies),
        _NORMALIZATION._replace(cells=scores),
        Column("Verdict", verdicts),
    ]
    notes = [
        "In brackets: one standard error, in the last digit.",
        *_nist_notes(results),
        *_bias_notes(results),
    ]
    if any(result.info and result.info.scheme == "II" for result in results):
        notes.append("For Scheme II, dH/kT is the exponent that its rule uses, dU/kT1 + dK/kT2.")
    return Table("Energy and normalization", columns, notes)


def _sweep_table(keys: tuple[str, ...], results: Sequence[Result]) -> Table:
    columns = [Column(key, [str(result.swept[key]) for result in results]) for key in keys]
    if overlapping(results):
        columns.append(Column("Run", row_names(results)))
    naming_columns = len(columns)
    for name in ("energy_per_particle", "pressure"):
        ours = [result.observables.get(name) for result in results]
        theirs = [result.reference.observables[name] if result.reference else None for result in results]
        scores = [nist.deviation(a, b) if a and b else math.nan for a, b in zip(ours, theirs, strict=True)]
        columns += [
            _observable_column(name, ours),
            _observable_column(name, theirs)._replace(heading="NIST", latex="NIST", attached=True),
            Column("z", [number(z, "+z.1f") for z in scores], "$z$", attached=True),
        ]
    columns.append(_NORMALIZATION._replace(cells=[_normalization_score(result) for result in results]))
    columns.append(Column("Verdict", [result.verdict for result in results]))
    notes = _nist_notes(results)
    if notes:
        notes.append("z: the difference from NIST, in combined standard errors.")
    notes += _bias_notes(results)
    return Table(f"Sweep over {', '.join(keys)}", _filled(columns), notes, naming_columns)


def _details(results: Sequence[Result]) -> Table:
    def column(heading: str, cell: Callable[[Result], str], latex: str = "") -> Column:
        return Column(heading, [cell(result) for result in results], latex or heading)

    def samples(result: Result) -> str:
        energy = result.observables.get("energy_per_particle") or result.observables.get("potential_energy")
        return number(energy.effective_samples, ",.0f") if energy else MISSING

    columns = [
        Column("Run", row_names(results)),
        column(results[0].counted.capitalize(), lambda result: f"{result.moves:,}"),
        column("Replicas", lambda result: str(len(result.files)) if len(result.files) > 1 else MISSING),
        column("R-hat", lambda result: number(result.r_hat, ".3f"), r"$\hat R$"),
        column("Accepted", lambda result: number(result.acceptance, ".3f")),
        column("Volume accepted", lambda result: number(result.volume_acceptance, ".3f")),
        column(
            "Calls", lambda result: f"{result.calculator_calls:,}" if result.calculator_calls else MISSING
        ),
        column("Samples", samples),
    ]
    has_main_table = any(result.info for result in results)  # Where the energy stands.
    for name in list(_SYMBOLS)[1 if has_main_table else 0 :]:
        columns.append(_observable_column(name, [result.observables.get(name) for result in results]))

    for name in dict.fromkeys(
        key for result in results for key in result.observables if key.startswith(widom.NAME)
    ):
        heading = f"mu_ex {name.removeprefix(widom.NAME)[1:]}".strip()
        columns.append(_mean_column(heading, "", [result.observables.get(name) for result in results]))
    for name in dict.fromkeys(key for result in results for key in result.order):
        columns.append(_mean_column(name, "", [result.order.get(name) for result in results]))

    notes = []
    if has_main_table:
        ensembles = {"volume" if r.info.pressure is None else "pressure" for r in results if r.info}
        notes.append(
            "Samples: independent samples of U. C: heat capacity at constant "
            f"{' or '.join(sorted(ensembles))}, kinetic part included."
        )
    discarded = {result.discarded for result in results}
    if len(discarded) > 1:
        columns.insert(2, column("Left out", lambda result: f"{result.discarded:,}"))
        notes.append("Left out: moves from the start of each file.")
    elif any(discarded):
        notes.append(f"The first {discarded.pop():,} {results[0].counted} of each file are left out.")
    for name, result in zip(row_names(results), results, strict=True):
        for key in ("mobility", "table_range"):
            if (check := result.checks.get(key)) and check.status == "consistent" and check.meaning:
                notes.append(f"{name}: {check.meaning}")
        if (check := result.checks.get("insertions")) and check.meaning:
            notes.append(f"{name}: {check.meaning}")
    if unfinished := [name for name, r in zip(row_names(results), results, strict=True) if not r.complete]:
        notes.append(f"Not finished: {'; '.join(unfinished)}.")
    return Table("Sampling", _filled(columns), notes)


def _observable_column(name: str, values: Sequence[Observable | None]) -> Column:
    return _mean_column(*_SYMBOLS[name], values)


def _mean_column(heading: str, latex: str, values: Sequence[Observable | None]) -> Column:
    """The unit stands in the heading if all rows share it, and else in each cell."""
    units = {value.unit for value in values if value}
    cells = []
    for value in values:
        cell = with_error(value.mean, value.error) if value else MISSING
        if value and cell != MISSING and not value.reliable:
            cell += DOUBTFUL
        cells.append(f"{cell} {value.unit}" if value and len(units) > 1 and cell != MISSING else cell)
    unit = units.pop() if len(units) == 1 else ""
    return Column(heading, cells, latex or AS_TEXT, "" if unit == "reduced" else unit)


def _normalization_score(result: Result) -> str:
    return score(result.checks["normalization"].numbers["z"])


def _filled(columns: list[Column]) -> list[Column]:
    return [column for column in columns if any(cell != MISSING for cell in column.cells)]


def _bias_notes(results: Sequence[Result]) -> list[str]:
    biased = any(result.biased for result in results)
    return ["The averages of a biased run are biased; `hmc profile` takes the bias out."] if biased else []


def _nist_notes(results: Sequence[Result]) -> list[str]:
    sizes = {result.info.particles for result in results if result.info and result.reference}
    if not sizes:
        return []
    note = f"NIST: Monte Carlo reference values at T* = 0.9 for N = {nist.PARTICLES}"
    if others := sorted(sizes - {nist.PARTICLES}):
        note += f"; N = {', '.join(map(str, others))} here, so expect a finite-size difference"
    return [note + "."]
