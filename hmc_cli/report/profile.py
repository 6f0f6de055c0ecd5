"""What `hmc profile` prints."""

import json
from itertools import product

import numpy as np

from hmc_cli.analysis.notation import MISSING, number, with_error
from hmc_cli.analysis.profile.nucleation import Nucleation
from hmc_cli.analysis.profile.result import Profile
from hmc_cli.analysis.summary import jsonable
from hmc_cli.model.unit_systems import EnergyUnit
from hmc_cli.report.formats import allow_any_text, csv_text, is_converted, print_tables
from hmc_cli.report.tables import AS_TEXT, Column, Table, check_table
from hmc_cli.report.units import shown_profile


def print_profile(profile: Profile, style: str, energy_unit: EnergyUnit | None = None) -> None:
    """The verdict comes last, where a terminal leaves it in view."""
    allow_any_text()
    if is_converted(style, energy_unit):
        profile = shown_profile(profile, energy_unit)
    if style == "json":
        print(json.dumps(profile.to_dict(), indent=2))
    elif style == "csv":
        print(_as_csv(profile), end="")
    else:
        verdict = check_table(f"Profile: {profile.verdict}", list(profile.checks.values()))
        barrier = [_barrier_table(profile.nucleation)] if profile.nucleation else []
        print_tables([_bin_table(profile), _window_table(profile), *barrier, verdict], style)


def _places(profile: Profile) -> np.ndarray:
    """(order parameters, bins)."""
    return np.array(list(product(*(profile.centres if len(profile.along) > 1 else [profile.centres])))).T


def _cluster_values(profile: Profile) -> np.ndarray | None:
    """G and its error at each bin, if the bins are single sizes."""
    found = profile.nucleation
    if found is None or len(profile.along) > 1 or not np.allclose(np.diff(profile.edges[0]), 1):
        return None
    known = dict(zip(found.sizes, zip(found.free_energy, found.error, strict=True), strict=True))
    return np.array([known.get(size, (np.nan, np.nan)) for size in profile.centres]).T


def _as_csv(profile: Profile) -> str:
    headings = [*profile.along, "free_energy", "error"]
    columns = [*_places(profile), profile.free_energy.ravel(), profile.error.ravel()]
    if (clusters := _cluster_values(profile)) is not None:
        headings, columns = [*headings, "nucleation_free_energy", "nucleation_error"], [*columns, *clusters]
    return csv_text(headings, jsonable(np.column_stack(columns)))


def _bin_table(profile: Profile) -> Table:
    filled = np.isfinite(profile.free_energy.ravel())
    columns = [
        Column(name, [f"{x:.6g}" for x in values[filled]], AS_TEXT, unit.removesuffix("reduced"))
        for name, unit, values in zip(profile.along, profile.units, _places(profile), strict=True)
    ]
    energies = map(with_error, profile.free_energy.ravel()[filled], profile.error.ravel()[filled])
    columns.append(Column("F", list(energies), "$F$", "kT"))
    notes = ["F: -ln of the probability of each bin, from the lowest. Empty bins are left out."]
    if np.isfinite(profile.largest_error):
        notes.append(f"The largest error between two well-visited parts is {profile.largest_error:.2g} kT.")
    if (clusters := _cluster_values(profile)) is not None:
        columns.append(Column("G", list(map(with_error, *clusters[:, filled])), "$G$", "kT"))
        notes.append(
            "G: the nucleation free energy, -ln of the number of clusters of this size for each particle."
        )
    return Table(f"Free energy along {' and '.join(profile.along)}", columns, notes, len(profile.along))


def _window_table(profile: Profile) -> Table:
    windows, columns = profile.windows, [Column("File", [window.file for window in profile.windows])]
    for name in windows[0].mean:
        centres = [
            f"{window.bias[name]['centre']:.5g}" if name in window.bias else MISSING for window in windows
        ]
        if set(centres) != {MISSING}:
            columns.append(Column(f"{name} centre", centres, AS_TEXT))
        columns.append(Column(f"{name} mean", [f"{window.mean[name]:.4g}" for window in windows], AS_TEXT))
    columns.append(Column("Moves", [f"{window.moves:,}" for window in windows], AS_TEXT))
    walkers = [window.walker for window in windows]
    if any(walkers):
        passages = [f"{min(walker.passages.values()):,}" if walker else MISSING for walker in walkers]
        columns.append(Column("Passages", passages, AS_TEXT))
    columns += [
        Column("Samples", [number(window.effective_samples, ",.0f") for window in windows], AS_TEXT),
        Column("Overlap", [f"{window.overlap:.2f}" for window in windows], AS_TEXT),
    ]
    note = (
        "Samples: independent ones, of the slowest order parameter. Overlap: the share in common with others."
    )
    if not any(walkers):
        return Table("Windows", columns, [note])
    title = "Walkers" if all(walkers) else "Walkers and windows"
    return Table(title, columns, ["Passages: one way, from end to end of the range.", note])


def _barrier_table(found: Nucleation) -> Table:
    columns = [
        Column("Barrier", [with_error(found.barrier, found.barrier_error)], AS_TEXT, "kT"),
        Column("Critical size", [number(found.critical_size, ".0f")], AS_TEXT),
    ]
    short = [
        "The runs do not reach over the top of the barrier; widen the range, or add windows at larger sizes."
    ]
    return Table("Nucleation", columns, short if np.isnan(found.barrier) else [])
