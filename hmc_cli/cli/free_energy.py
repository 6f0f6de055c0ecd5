"""`hmc free-energy`."""

from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.options import ShownUnit
from hmc_cli.cli.report_options import Format, PlotFormat, Plots, PlotType, ReportFormat, Strict


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", show_default=False, help="Run files, or folders of them."),
    ],
    style: Format = ReportFormat.table,
    plots: Plots = None,
    plot_format: PlotType = PlotFormat.png,
    strict: Strict = False,
    energy_unit: ShownUnit = None,
) -> None:
    """Give the absolute free energies of runs that have a `[free_energy]`, with a verdict on them.

    With a crystal and a liquid at one pressure, the melting point is given too.
    """
    from hmc_cli.api.free_energy import free_energy
    from hmc_cli.report.free_energy import print_free_energies
    from hmc_cli.report.terminal import print_remark

    result = free_energy(paths)
    print_free_energies(result, style, energy_unit)
    for warning in result.warnings:
        print_remark(f"warning: {warning}")
    if style == ReportFormat.csv and result.verdict != "consistent":
        print_remark(f"warning: the result is {result.verdict}; leave out --format to see why")
    if plots is not None:
        from hmc_cli.report.free_energy_plot import draw_free_energies

        print_remark(f"wrote {draw_free_energies(result, plots, plot_format)}")
    if strict and result.verdict != "consistent":
        raise typer.Exit(1)
