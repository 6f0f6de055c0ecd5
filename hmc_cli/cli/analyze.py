"""`hmc analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.options import ShownUnit
from hmc_cli.cli.report_options import (
    Checks,
    Discard,
    Format,
    PlotFormat,
    Plots,
    PlotType,
    ReportFormat,
    Strict,
)
from hmc_cli.errors import InputError


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", show_default=False, help="Run files, or folders of them."),
    ],
    style: Format = ReportFormat.table,
    checks: Checks = False,
    discard: Discard = 0,
    plots: Plots = None,
    plot_format: PlotType = PlotFormat.png,
    strict: Strict = False,
    energy_unit: ShownUnit = None,
) -> None:
    """Print averages with error bars, and a verdict on detailed balance.

    Replicas of a sweep are pooled. A run that is still going gives its results so far. A file that cannot
    be read is reported, the others are analysed, and the exit status is 2.
    """
    from hmc_cli.api.analyze import analyze
    from hmc_cli.report.formats import print_report
    from hmc_cli.report.terminal import print_remark

    analysis = analyze(paths, discard=discard)
    print_report(analysis.runs, style, analysis.errors, all_checks=checks, energy_unit=energy_unit)
    for run in analysis.runs:
        if not run.moves:
            reason = f"--discard {discard} leaves no moves" if run.discarded else "no production moves yet"
            print_remark(f"warning: {run.files[0]}: {reason}")
    for warning in analysis.warnings:
        print_remark(f"warning: {warning}")
    for error in analysis.errors:
        print_remark(f"error: {error}")
    if plots is not None:
        from hmc_cli.report.plots import draw_runs
        from hmc_cli.report.units import shown_results

        for note in draw_runs(shown_results(analysis.runs, energy_unit), plots, plot_format):
            print_remark(note)
    if analysis.errors:
        raise typer.Exit(InputError.exit_status)
    if strict and any(run.verdict != "consistent" for run in analysis.runs):
        raise typer.Exit(1)
