"""`hmc audit`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.report_options import Checks, Discard, Format, ReportFormat, Strict
from hmc_cli.errors import InputError


def _column(what: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", show_default=False, help=f"{what}: a name, or a number from 1.")


def command(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", show_default=False, help="CSV, TSV, columns or a LAMMPS log.")
    ],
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
) -> None:
    """Check another program's per-move log for broken detailed balance.

    Columns with usual names, such as `delta_h` and `accepted`, are found without being named. The program is
    taken to be standard HMC, accepting with probability min(1, exp(-dH/kT)).
    """
    from dataclasses import replace

    from hmc_cli.analysis.series import Series
    from hmc_cli.analysis.settling import mark_unsettled, settling_point
    from hmc_cli.analysis.summary import summarize_log
    from hmc_cli.formats.move_table import read_move_table
    from hmc_cli.report.formats import print_report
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
    result = mark_unsettled(result) if discard is None else replace(result, discarded=discard)
    print_report([result], style, all_checks=checks)
    if strict and result.verdict != "consistent":
        raise typer.Exit(1)
