"""`hmc audit`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hmc_cli.cli.options import Overrides, ShownUnit
from hmc_cli.cli.report_options import Checks, Discard, Format, ReportFormat, Strict
from hmc_cli.errors import InputError

if TYPE_CHECKING:
    from hmc_cli.analysis.summary import Result


class LengthUnit(StrEnum):
    angstrom = "angstrom"
    nm = "nm"
    bohr = "bohr"
    sigma = "sigma"


def _column(what: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", show_default=False, help=f"{what}: a name, or a number from 1.")


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            show_default=False,
            help="A trajectory or its parts, with --spec; else a table or log of moves.",
        ),
    ],
    spec: Annotated[
        Path | None,
        typer.Option(
            "--spec", metavar="SPEC", show_default=False, help="The model and ensemble of the frames."
        ),
    ] = None,
    overrides: Overrides = None,
    length_unit: Annotated[
        LengthUnit | None,
        typer.Option(
            case_sensitive=False, show_default=False, help="Of the frames, in place of the file's own."
        ),
    ] = None,
    delta_h: Annotated[str | None, _column("The change in H of each proposal, rejected ones too")] = None,
    accepted: Annotated[str | None, _column("The accept flag, or a running count of accepted moves")] = None,
    energy: Annotated[str | None, _column("The potential energy, for the checks on drift and length")] = None,
    kt: Annotated[
        float | None,
        typer.Option(
            metavar="VALUE", show_default=False, help="k T in the units of dH. By default the log's, or 1."
        ),
    ] = None,
    style: Format = ReportFormat.table,
    checks: Checks = False,
    discard: Discard = 0,
    strict: Strict = False,
    energy_unit: ShownUnit = None,
) -> None:
    """Judge another program's trajectory, or its log of moves.

    With `--spec`, FILE is a trajectory from MD or Monte Carlo, such as a LAMMPS dump or an XYZ, H5MD, DCD,
    XTC, TRR, NetCDF or GSD file. Several files are the parts of one. The frames must have the spec's
    temperature and pressure, and `--discard` counts frames.

    Without, FILE is a CSV, TSV, columns or a LAMMPS log, with a row for each move. Columns with usual names,
    such as `delta_h` and `accepted`, are found without being named. The program is taken to be standard HMC,
    accepting with probability min(1, exp(-dH/kT)).
    """
    from hmc_cli.report.formats import print_report

    if spec is None:
        if overrides or length_unit:
            raise InputError("--set and --length-unit are for a trajectory; name its spec with --spec")
        if energy_unit:
            raise InputError("--energy-unit is for a trajectory; a log of moves keeps its own units")
        if len(paths) > 1:
            raise InputError("name one log of moves; for the parts of a trajectory, add --spec")
        result = _audit_moves(paths[0], delta_h, accepted, energy, kt, discard)
    elif any(option is not None for option in (delta_h, accepted, energy, kt)):
        raise InputError(
            "--delta-h, --accepted, --energy and --kt are for a table of moves; omit them or --spec"
        )
    else:
        result = _audit_frames(paths, spec, overrides or [], length_unit, discard)
    print_report([result], style, all_checks=checks, energy_unit=energy_unit)
    if strict and result.verdict != "consistent":
        raise typer.Exit(1)


def _audit_frames(
    paths: list[Path], spec: Path, overrides: list[str], length_unit: str | None, discard: Any
) -> "Result":
    from hmc_cli.api.audit import audit
    from hmc_cli.report.progress import display
    from hmc_cli.report.terminal import print_remark
    from hmc_cli.spec.loading import load_spec

    loaded = load_spec(spec, overrides)
    with display(runs=1) as listen:
        analysis = audit(paths, loaded, discard=discard, length_unit=length_unit, listen=listen)
    for warning in analysis.warnings:
        print_remark(f"warning: {warning}")
    return analysis.runs[0]


def _audit_moves(
    table: Path, delta_h: str | None, accepted: str | None, energy: str | None, kt: float | None, discard: Any
) -> "Result":
    from dataclasses import replace

    from hmc_cli.analysis.series import Series
    from hmc_cli.analysis.settling import mark_unsettled, settling_point
    from hmc_cli.analysis.summary import summarize_log
    from hmc_cli.formats.move_table import read_move_table
    from hmc_cli.report.terminal import print_remark

    if kt is not None and not 0 < kt < math.inf:
        raise InputError(f"--kt must be a positive number, not {kt}")
    moves = read_move_table(table, delta_h=delta_h, accepted=accepted, energy=energy)
    for note in moves.notes:
        print_remark(f"note: {table}: {note}")
    if kt is None and moves.kt:
        kt = moves.kt
        print_remark(f"note: {table}: kT = {kt:.6g}, from its units and fix hmc commands")
    elif kt is None:
        kt = 1.0
        print_remark(f"note: {table}: without --kt, dH is taken to be in units of kT")
    elif moves.kt and not math.isclose(kt, moves.kt, rel_tol=1e-3):
        print_remark(f"warning: {table}: --kt is {kt:g}, but its fix hmc command has kT = {moves.kt:.6g}")
    if discard == "auto":
        discard = settling_point(Series.of(moves.accepted if moves.energy is None else moves.energy))
    kept = slice(discard, None)
    energies = None if moves.energy is None else moves.energy[kept]
    result = summarize_log(str(table), moves.delta_h[kept], moves.accepted[kept], kt, energies)
    return mark_unsettled(result) if discard is None else replace(result, discarded=discard)
