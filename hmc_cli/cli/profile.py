"""`hmc profile`."""

from pathlib import Path
from typing import Annotated

import typer

from hmc_cli.cli.options import ShownUnit
from hmc_cli.cli.report_options import Discard, Format, PlotFormat, Plots, PlotType, ReportFormat, Strict


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", show_default=False, help="Run files, or folders of them."),
    ],
    along: Annotated[
        list[str],
        typer.Option(metavar="NAME", show_default=False, help="An order parameter. Twice for a surface."),
    ],
    bins: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N",
            min=1,
            help="How many bins, once or for each `--along`. By default 50 (25 on a surface), or "
            "one for each whole number.",
        ),
    ] = None,
    first_range: Annotated[
        tuple[str, str] | None,
        typer.Option(
            "--range",
            metavar="LOW HIGH",
            help="What the bins cover. By default the runs' range, or all samples.",
        ),
    ] = None,
    second_range: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="The same for the second `--along`.")
    ] = None,
    temperature: Annotated[
        str | None, typer.Option(metavar="T", help="Reweight to this temperature.")
    ] = None,
    pressure: Annotated[str | None, typer.Option(metavar="P", help="Reweight to this pressure.")] = None,
    discard: Discard = 0,
    style: Format = ReportFormat.table,
    plots: Plots = None,
    plot_format: PlotType = PlotFormat.png,
    strict: Strict = False,
    energy_unit: ShownUnit = None,
) -> None:
    """Combine the walkers and windows of one system into a free energy profile, with a verdict on it.

    Along a `largest-cluster`, the nucleation free energy and its barrier are given too. A number without a
    unit is in that of the JSON: K, MPa, g/cm^3, kJ/mol or nm for a physical spec.
    """
    from hmc_cli.api.profile import profile
    from hmc_cli.report.profile import print_profile
    from hmc_cli.report.terminal import print_remark
    from hmc_cli.report.units import bare_number_notes, shown_profile

    result = profile(
        paths,
        along=along,
        bins=bins,
        range=[first_range, second_range] if second_range else first_range,
        temperature=temperature,
        pressure=pressure,
        discard=discard,
    )
    print_profile(result, style, energy_unit)
    for note in bare_number_notes(result, energy_unit, pressure, first_range, second_range):
        print_remark(f"note: {note}")
    for warning in result.warnings:
        print_remark(f"warning: {warning}")
    if style == ReportFormat.csv and result.verdict != "consistent":
        print_remark(f"warning: the profile is {result.verdict}; leave out --format to see why")
    if plots is not None:
        from hmc_cli.report.profile_plot import draw_profile

        written = draw_profile(shown_profile(result, energy_unit), plots, plot_format)
        print_remark(f"wrote {', '.join(map(str, written))}")
    if strict and result.verdict != "consistent":
        raise typer.Exit(1)
