"""The studies of calculators in docs/validation.md and docs/calculators.md.

Runs are kept in the output folder, so an interrupted call resumes. Exits with 1 if a figure is missed.
`silicon`, `salt` and `magnesia` need chgnet, and `tight_binding` needs tblite.

    python -m scripts.studies.calculators [STUDY...] [-o FOLDER]
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import ase
import numpy as np
import tomli_w
from ase.build import bulk
from ase.md.langevin import Langevin

import hmc_cli
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.series import Estimate, Series
from hmc_cli.analysis.summary import Result
from hmc_cli.chain.nested import training
from hmc_cli.chain.nested.fit import fit
from hmc_cli.chain.nested.move import NestedMove
from hmc_cli.engine.simulation import Simulation
from hmc_cli.model.unit_systems import ELECTRONVOLT
from hmc_cli.potentials.fitted.evaluator import FittedGuide
from hmc_cli.resolve.runs import read_start, resolve
from hmc_cli.storage.reader import open_run
from scripts.studies import expectations as expect
from scripts.studies.built_in import Posing
from scripts.studies.expectations import Figure
from scripts.studies.kept_runs import folder_for

Table = dict[str, Any]

CHGNET = {"kind": "ase", "calculator": "chgnet.model:CHGNetCalculator"}
EMT = {"kind": "ase", "calculator": "ase.calculators.emt:EMT"}
_ARGON = {"sigma": "3.405 A", "epsilon": "119.8 K", "mass": "39.948 g/mol"}
_NEON = {"sigma": "2.9 A", "epsilon": "60 K", "mass": "20.18 g/mol"}
_SHIFTED = {"cutoff": "7 A", "truncation": "shifted"}
# A system, a temperature and a pressure. The mixture's calculator has a stress, and the others lack one.
_BUILT_IN: dict[str, tuple[Table, str, str]] = {
    "liquid": (
        _SHIFTED | {"density": "1.35 g/cm^3", "species": {"Ar": _ARGON | {"count": 108}}},
        "110 K",
        "60 MPa",
    ),
    "crystal": (
        {
            "kind": "stillinger-weber",
            "density": "0.98 g/cm^3",
            "crystal": "diamond",
            "species": {"O": {"model": "mw", "count": 64}},
        },
        "220 K",
        "1 bar",
    ),
    "mixture": (
        _SHIFTED
        | {"density": "1.3 g/cm^3", "species": {"Ar": _ARGON | {"count": 80}, "Ne": _NEON | {"count": 40}}},
        "120 K",
        "90 MPa",
    ),
}


def _spec(path: Path, system: Table, ensemble: Table, moves: int, seed: int = 1) -> Path:
    tables = {"momenta": {"persistence": "auto"}, "trajectory": {"integrator": "auto"}}
    document = {"system": system, "ensemble": ensemble, **tables, "run": {"moves": moves, "seed": seed}}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(document))
    return path


def _analysed(spec: Path) -> Result:
    hmc_cli.run(hmc_cli.load_spec(spec), spec.with_suffix(".h5"), threads=1)
    return hmc_cli.analyze(spec.with_suffix(".h5")).runs[0]


def _spoiled_fit(guide: FittedGuide, *arguments: Any) -> float:
    """The guide is a tenth too weak, as if it were fitted at another temperature."""
    errors = fit(guide, *arguments)
    guide.splines[:] *= 0.9
    guide.triplets.weights[:] *= 0.9
    return errors


def _posing(folder: Path, name: str, ensemble: Table, variant: str) -> tuple[Result, Result]:
    """A run of a built-in potential as a calculator, and an ordinary one."""
    system, stem = _BUILT_IN[name][0], f"{name}-{'npt' if 'pressure' in ensemble else 'nvt'}"
    plain = _spec(folder / f"{stem}.toml", system, ensemble, 30_000)
    posing = {key: system[key] for key in ("density", "crystal") if key in system} | {
        "kind": "ase",
        "calculator": "scripts.studies.built_in:built_in",
        "arguments": {"spec": plain.name, "stress": name == "mixture"},
        "species": {
            symbol: {"count": table["count"], "mass": table.get("mass", "18.0153 g/mol")}
            for symbol, table in system["species"].items()
        },
    }
    with ExitStack() as patches:
        if variant != "fitted":
            patches.enter_context(mock.patch.object(training, "fit", _spoiled_fit))
        if variant == "uncorrected":
            patches.enter_context(mock.patch.object(NestedMove, "exponent", return_value=0.0))
        ours = _analysed(_spec(folder / f"{stem}-{variant}.toml", posing, ensemble, 1500))
    return ours, _analysed(plain)


def exactness(folder: Path) -> Iterator[Figure]:
    """Built-in potentials as calculators, with the fitted guide and with a spoiled one."""
    for name, (_, temperature, pressure) in _BUILT_IN.items():
        for more, second in ({}, "pressure"), ({"pressure": pressure}, "density"):
            for variant in "fitted", "spoiled":
                ours, plain = _posing(folder, name, {"temperature": temperature} | more, variant)
                title = f"{Path(ours.files[0]).stem}, accepting {ours.acceptance:.2f}"
                # A spoiled guide gives few samples, and the verdict may rightly say so.
                verdicts = ("consistent", "inconclusive") if variant == "spoiled" else ("consistent",)
                yield expect.one_of(title, ours.verdict, *verdicts)
                for key in "energy_per_particle", second:
                    a, b = ours.observables[key], plain.observables[key]
                    yield expect.agrees(f"  {key}", (a.mean, a.error), (b.mean, b.error))
    ours, _ = _posing(folder, "liquid", {"temperature": _BUILT_IN["liquid"][1]}, "uncorrected")
    yield expect.one_of("with the correction left out", ours.verdict, "violated")


def _langevin(spec: Path, steps: int, on_guide: bool) -> tuple[Estimate, float]:
    """U/N in eV under ASE's MD at 2 fs and 0.1 ps, from the run's last configuration, and seconds a step."""
    kept, loaded = spec.with_suffix(".md.npy"), hmc_cli.load_spec(spec)
    if not kept.exists():
        parameters, checkpoint = (
            resolve(loaded, read_start(loaded)),
            open_run(spec.with_suffix(".h5")).checkpoint(),
        )
        fluid = parameters.system
        recipe = fluid.calculator
        assert fluid.periodic and recipe and recipe.code
        symbols = [recipe.symbols[species] for species in fluid.atom_species]
        atoms = ase.Atoms(symbols, checkpoint["positions"].reshape(-1, 3), cell=checkpoint["box"], pbc=True)
        if on_guide:
            (simulation := Simulation(parameters)).restore(checkpoint)
            atoms.calc = Posing(simulation)
        else:
            atoms.calc = getattr(recipe.code.program.module, recipe.maker)(**recipe.arguments)
        rng, kelvin = np.random.default_rng(1), loaded.ensemble.temperature.value
        atoms.set_momenta(
            rng.normal(0, np.sqrt(atoms.get_masses() * parameters.temperature), (3, len(atoms))).T
        )
        fs = ase.units.fs
        dynamics = Langevin(atoms, 2 * fs, temperature_K=kelvin, friction=0.01 / fs, fixcm=False, rng=rng)
        began = time.process_time()
        energies = [atoms.get_potential_energy() / len(atoms) for _ in dynamics.irun(steps - 1)]
        np.save(kept, [*energies, (time.process_time() - began) / steps])
    values = np.load(kept)
    return Series.of(values[:-1]).estimate(), float(values[-1])


def _gain(spec: Path, least: float, steps: int, on_guide: bool = False) -> Iterator[Figure]:
    """MD `on_guide` is cheap and forgets as fast as the calculator's, but has no averages to compare."""
    spent, began = spec.with_suffix(".seconds"), time.process_time()
    if not spent.exists():
        first = hmc_cli.load_spec(spec, {"run.moves": 1})
        hmc_cli.run(first, spec.with_suffix(".h5"), threads=1, overwrite=True)
        warmed, (early,) = time.process_time(), hmc_cli.analyze(spec.with_suffix(".h5")).runs
        _analysed(spec)
        spent.write_text(f"{early.calculator_calls} {warmed - began} {time.process_time() - warmed}")
    result, (warmup_calls, warmup_seconds, seconds) = _analysed(spec), np.loadtxt(spent)
    energy, (md, md_seconds) = result.observables["energy_per_particle"], _langevin(spec, steps, on_guide)
    assert result.calculator_calls
    ours, theirs = (
        (result.calculator_calls - warmup_calls) / energy.effective_samples,
        steps / md.effective_samples,
    )
    print(f"  {spec.stem}: warm-up of {warmup_calls:.0f} calls and {warmup_seconds:.0f} s")
    print(f"  {result.moves} moves, accepting {result.acceptance:.2f}, in {seconds:.0f} s")
    print(f"  {energy.effective_samples:.0f} samples of U, and {md.effective_samples:.0f} from MD")
    yield expect.one_of("verdict", result.verdict, "consistent")
    yield expect.at_least(f"MD's {theirs:.0f} calls a sample over our {ours:.2f}", theirs / ours, least)
    found = energy.mean / ELECTRONVOLT, energy.error / ELECTRONVOLT
    if on_guide:
        print(f"  U/N = {with_error(*found)} eV")
    else:
        print(
            f"  a sample: {seconds / energy.effective_samples:.3g} s, and {theirs * md_seconds:.3g} s by MD"
        )
        yield expect.agrees("U/N in eV, against MD's", found, (md.mean, md.error))


def _liquid(path: Path, calculator: Table, counts: Table, density: float, kelvin: int, moves: int) -> Path:
    species = {symbol: {"count": count} for symbol, count in counts.items()}
    system = calculator | {"density": f"{density} g/cm^3", "species": species}
    return _spec(path, system, {"temperature": f"{kelvin} K"}, moves)


def _crystal(path: Path, calculator: Table, atoms: ase.Atoms, kelvin: int, moves: int) -> Path:
    start = path.with_suffix(".extxyz")
    spec = _spec(path, calculator | {"start": start.name}, {"temperature": f"{kelvin} K"}, moves)
    atoms.write(start)
    return spec


def copper(folder: Path) -> Iterator[Figure]:
    """Liquid copper under EMT, against Langevin MD."""
    yield from _gain(_liquid(folder / "copper-108.toml", EMT, {"Cu": 108}, 7.9, 1500, 1000), 30, 12_000)
    yield from _gain(_liquid(folder / "copper-500.toml", EMT, {"Cu": 500}, 7.9, 1500, 500), 1, 20_000, True)


def silicon(folder: Path) -> Iterator[Figure]:
    """Liquid silicon under CHGNet, against Langevin MD."""
    yield from _gain(_liquid(folder / "silicon.toml", CHGNET, {"Si": 64}, 2.55, 1900, 800), 5, 3000)


def salt(folder: Path) -> Iterator[Figure]:
    """Molten NaCl under CHGNet."""
    spec = _liquid(folder / "salt.toml", CHGNET, {"Na": 32, "Cl": 32}, 1.5, 1200, 600)
    yield from _gain(spec, 1, 20_000, on_guide=True)


def magnesia(folder: Path) -> Iterator[Figure]:
    """Crystalline MgO under CHGNet."""
    atoms = bulk("MgO", "rocksalt", a=4.28, cubic=True).repeat(2)
    yield from _gain(_crystal(folder / "magnesia.toml", CHGNET, atoms, 1000, 400), 1, 20_000, on_guide=True)


def tight_binding(folder: Path) -> Iterator[Figure]:
    """A small diamond under GFN1-xTB."""
    tblite = {"kind": "ase", "calculator": "tblite.ase:TBLite", "arguments": {"method": "GFN1-xTB"}}
    spec = _crystal(folder / "tight-binding.toml", tblite, bulk("C").repeat(2), 1000, 300)
    yield from _gain(spec, 1, 20_000, on_guide=True)


def main() -> None:
    parser = expect.parser_for(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=folder_for("calculators"))
    on_request = silicon, salt, magnesia, tight_binding
    studies, options = expect.choose_studies(parser, (exactness, copper), on_request)
    expect.run_studies(studies, options.output.absolute())


if __name__ == "__main__":
    main()
