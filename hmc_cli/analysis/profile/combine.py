"""From runs to a profile with its verdict."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hmc_cli.analysis.agreement import unexplained_energy
from hmc_cli.analysis.profile import checks, walkers
from hmc_cli.analysis.profile.grid import Grid, edges_for
from hmc_cli.analysis.profile.mbar import Averages, Mbar
from hmc_cli.analysis.profile.nucleation import Nucleation, nucleation
from hmc_cli.analysis.profile.result import Profile, Walker, WindowSummary
from hmc_cli.analysis.profile.windows import Ensemble, Potentials, Run, Window
from hmc_cli.analysis.series import Series
from hmc_cli.analysis.walks import Walk
from hmc_cli.errors import InputError
from hmc_cli.model.parameters import Floats
from hmc_cli.model.run_info import RunInfo

_THINNED_SHARES, _FEWEST_THINNED, _MOST_THINNED = 2e7, 500, 100_000
_PLOTTED = 3000  # The most points of a path.
_WELL_VISITED = 0.25  # Of the samples that a run has in its median part.


def combine(
    runs: Sequence[Run],
    along: Sequence[str],
    bins: Sequence[int | None],
    extents: Sequence[tuple[float, float] | None],
    target: Ensemble,
    warnings: list[str],
) -> Profile:
    """All in reduced units. Where `bins` or `extents` has None, the samples decide."""
    info, ensembles = runs[0].info, [Ensemble.of(run) for run in runs]
    names = list(dict.fromkeys([*along, *(name for run in runs for name in run.info.biased)]))
    orders, potentials = [f"order/{name}" for name in names], Potentials(ensembles, target)
    kept = int(np.clip(_THINNED_SHARES / len(runs) ** 2, _FEWEST_THINNED, _MOST_THINNED))
    windows = [Window.survey(run, [*orders, "potential_energy", *potentials.columns], kept) for run in runs]
    windows.sort(key=lambda window: [window.series[name].mean for name in orders])
    mbar = Mbar(windows, Potentials([Ensemble.of(window.run) for window in windows], target))

    grid = _grid(windows, along, bins, extents)
    averages = mbar.averages(grid.tally, [*grid.columns, *grid.limits])
    free_energy, error = _free_energy(averages)

    samples, joins = [window.effective_samples(orders) for window in windows], checks.links(mbar, orders)
    found = {
        "overlap": checks.overlap(windows, joins, samples),
        "settled": checks.settled(windows, names),
        "neighbours": checks.neighbours(mbar, joins, [*orders, "potential_energy"]),
        "convergence": checks.convergence(mbar),
        "acceptance_rule": checks.balance(windows),
        "runs": checks.runs(windows),
    }
    if any(window.walk for window in windows):
        found = {
            "passages": walkers.passages(windows),
            "walkers": walkers.agreement(mbar, grid, target),
        } | found
    if not any(ensemble.same_state(target) for ensemble in ensembles):
        slowness = [_slowness(window, potentials.linear) for window in windows]
        found["reweighting"] = checks.reweighting(averages, float(np.nanmedian([1.0, *slowness, *slowness])))

    barrier = _nucleation(mbar, along)
    largest_error = _largest_error(averages, grid, windows)
    scales = [info.order_unit(name) for name in along]
    return Profile(
        along=tuple(along),
        units=tuple(unit for _, unit in scales),
        edges=tuple(edges * scale for edges, (scale, _) in zip(grid.edges, scales, strict=True)),
        free_energy=free_energy.reshape(grid.shape),
        error=error.reshape(grid.shape),
        temperature=target.temperature * info.units.reported("temperature")[0],
        pressure=None if target.pressure is None else target.pressure * info.units.reported("pressure")[0],
        windows=[_summary(mbar, index, names, samples[index]) for index in range(len(windows))],
        checks=found,
        histograms=np.array(
            [averages.counts_of(n)[:-1].reshape(grid.shape) / each.moves for n, each in enumerate(windows)]
        ),
        nucleation=barrier,
        largest_error=float(np.fmax(largest_error, barrier.barrier_error if barrier else np.nan)),
        warnings=warnings,
    )


def _slowness(window: Window, columns: Sequence[str]) -> float:
    """The moves in a sample of the weights. How often a walker came to each place is left to its passages."""
    if not window.walk:
        return window.moves / window.effective_samples(columns)
    rows = window.walk.sample
    energy = unexplained_energy(rows, np.ones(len(rows["potential_energy"])), window.walk.bias)
    return window.moves / Series.of(energy).estimate().effective_samples


def _grid(
    windows: Sequence[Window],
    along: Sequence[str],
    bins: Sequence[int | None],
    extents: Sequence[tuple[float, float] | None],
) -> Grid:
    edges = []
    for name, count, extent in zip(along, bins, extents, strict=True):
        whole = all((window.thinned[f"order/{name}"] % 1 == 0).all() for window in windows)
        edges.append(
            edges_for(extent or _extent(windows, name), count, whole, extent is not None, len(along))
        )
    limits = {
        f"order/{name}": _extent(windows, name) for window in windows for name in window.run.info.ranges
    }
    return Grid(tuple(f"order/{name}" for name in along), tuple(edges), limits)


def _extent(windows: Sequence[Window], name: str) -> tuple[float, float]:
    """The walkers' ranges and the samples of windows; or all samples, where nothing has a range."""
    spans = [
        window.walk.bias.ranges[name] for window in windows if window.walk and name in window.walk.bias.ranges
    ]
    sampled = [window for window in windows if name in window.run.info.windows] if spans else windows
    lows, highs = zip(*spans, *(window.extents[f"order/{name}"] for window in sampled), strict=True)
    return min(lows), max(highs)


def _inside_ranges(grid: Grid, windows: Sequence[Window]) -> np.ndarray:
    """Which bins reach into the extent that the bins have by default."""
    inside = np.array(True)
    for column, edges in zip(grid.columns, grid.edges, strict=True):
        low, high = _extent(windows, column.removeprefix("order/"))
        inside = np.logical_and.outer(inside, (edges[1:] > low) & (edges[:-1] <= high))
    return inside.ravel()


def _largest_error(averages: Averages, grid: Grid, windows: Sequence[Window]) -> float:
    """Between the mean free energies of two well-visited parts of the range."""
    usable = _inside_ranges(grid, windows) & np.isfinite(averages.logs[:-1])
    parts = grid.parts()
    well_visited = np.zeros(parts.max() + 1, bool)
    for run in range(len(windows)):
        counts = np.bincount(parts, averages.counts_of(run)[:-1] * usable)
        if counts.any():
            well_visited |= counts >= _WELL_VISITED * np.median(counts[counts > 0])
    if well_visited.sum() < 2:
        return np.nan
    bins = np.flatnonzero(usable & well_visited[parts])
    samples, columns = averages.counts[bins], np.unique(parts[bins], return_inverse=True)[1]
    shares = samples / np.bincount(columns, samples)[columns]
    means = sparse.csr_array((shares, (bins, columns)), shape=(len(averages.logs), well_visited.sum()))

    # Errors are distances, so a few leaps to the furthest part find the pair that is furthest apart.
    reference, largest = int(columns[np.argmax(averages.logs[bins])]), 0.0
    for _ in range(3):
        errors = averages.errors_between(means, reference)
        reference, largest = int(np.argmax(errors)), max(errors.max(), largest)
    return float(largest)


def _free_energy(averages: Averages) -> tuple[Floats, Floats]:
    logs = averages.logs[:-1]
    if not np.isfinite(logs).any():
        raise InputError("--range: no sample lies within it; leave it out to see where they lie")
    lowest = int(np.argmax(logs))
    error = averages.errors(lowest)
    error[lowest] = error[-1]
    return np.where(np.isfinite(logs), logs[lowest] - logs, np.nan), error[:-1]


def _nucleation(mbar: Mbar, along: Sequence[str]) -> Nucleation | None:
    info = mbar.windows[0].run.info
    name = next((name for name in along if info.order[name] == "largest-cluster"), None)
    return None if name is None else nucleation(mbar, name, info.members[name])


def _summary(mbar: Mbar, index: int, names: Sequence[str], samples: float) -> WindowSummary:
    window, shared = mbar.windows[index], mbar.overlap[index]
    info = window.run.info
    return WindowSummary(
        file=window.run.file,
        moves=window.moves,
        discarded=window.run.discarded or 0,
        bias={
            name: {key: float(f"{value * info.order_unit(name)[0]:.13g}") for key, value in bias.items()}
            for name, bias in info.windows.items()
        },
        mean={name: window.series[f"order/{name}"].mean * info.order_unit(name)[0] for name in names},
        effective_samples=samples,
        overlap=float(1 - shared[index] / shared.sum()),
        free_energy=float(mbar.free_energies[index] - mbar.free_energies[0]),
        walker=_walker(window.walk, info) if window.walk else None,
    )


def _walker(walk: Walk, info: RunInfo) -> Walker:
    scales, stride = (
        {name: info.order_unit(name)[0] for name in walk.bias.ranges},
        walk.moves // walk.stride // _PLOTTED + 1,
    )
    return Walker(
        ranges={
            name: [float(f"{end * scales[name]:.13g}") for end in walk.bias.ranges[name]] for name in scales
        },
        passages={name: walk.passages(name) for name in scales},
        ends={name: np.multiply(walk.bias.ends(name), scales[name]) for name in scales},
        stride=walk.stride * stride,
        path={name: walk.sample[f"order/{name}"][::stride] * scales[name] for name in scales},
    )
