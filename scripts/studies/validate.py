"""Compare hmc's averages with other people's, and print the table of docs/validation.md.

Runs are kept in the output folder, so an interrupted call resumes. Exits with 1 if a row is more than three
combined standard errors from a reference that is not taken to be biased.

    python -m scripts.studies.validate [EXAMPLE...] [-o FOLDER] [--jobs N]
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import hmc_cli
from hmc_cli.analysis.nist import deviation
from hmc_cli.analysis.notation import with_error
from hmc_cli.analysis.observables import Observable
from hmc_cli.analysis.summary import Result
from hmc_cli.spec.models import Spec

ROOT = Path(__file__).parents[2]
ICE = ROOT.parent / "shared" / "reference" / "water" / "genice-ih-288.gro"  # Made with GenIce.
SYMBOLS = {"energy_per_particle": "U/N", "pressure": "P", "density": "density"}


class Case(NamedTuple):
    title: str
    example: str
    overrides: dict[str, Any]
    expected: dict[str, tuple[float, float]]  # Mean and standard error; empty to use NIST's.
    biased: str = ""  # A quantity whose reference carries the error of MD's time step; see `md_time_step`.

    @property
    def name(self) -> str:
        changes = (str(value) for key, value in self.overrides.items() if not key.startswith("run."))
        return "-".join(
            [self.example, *(Path(change).stem if "/" in change else change for change in changes)]
        )


_OTP_AT_2 = {"energy_per_particle": (-10.07, 0.01), "pressure": (12.37, 0.04)}
CASES = (
    Case("Partial refresh", "partial-refresh", {}, {}),
    Case("Isokinetic", "isokinetic", {}, {}),
    Case("Automatic settings", "argon-fast", {}, {}),
    # Allen and Tildesley's examples.
    Case(
        "Orthoterphenyl, T = 1",
        "orthoterphenyl",
        {},
        {"energy_per_particle": (-12.817, 0.009), "pressure": (5.86, 0.02)},
    ),
    Case("Orthoterphenyl, T = 2", "orthoterphenyl", {"ensemble.temperature": 2.0}, _OTP_AT_2),
    Case("The same, hot rotation, general rule", "hot-rotation", {"acceptance.rule": "general"}, _OTP_AT_2),
    Case(
        "Constant pressure",
        "argon-npt",
        {},
        {"density": (0.7501, 0.0002), "energy_per_particle": (-4.831, 0.001)},
    ),
    # RUMD data shipped with gamdpy.
    Case(
        "Kob-Andersen",
        "kob-andersen",
        {},
        {"energy_per_particle": (-4.6539, 0.0002), "pressure": (19.318, 0.001)},
    ),
    # The MoSDeF reproducibility study: the middle and half-range of three Monte Carlo codes.
    Case("Benzene at constant pressure", "benzene", {}, {"density": (0.69835, 0.00035)}),
    # The same study's Monte Carlo.
    Case(
        "SPC/E water",
        "spce",
        {"system.molecules.water.count": 1100, "run.warmup": 600, "run.moves": 6000},
        {"density": (0.9977, 0.0004), "energy_per_particle": (-46.703, 0.006)},
    ),
    # Averages of published LAMMPS logs: P. Piaggi's, the Palmer group's and NIST's.
    Case(
        "Ice Ih, TIP4P/Ice",
        "tip4p-2005",
        {
            "system.molecules.water.model": "tip4p-ice",
            "system.molecules.water.count": 288,
            "system.start": str(ICE),
            "system.density": "",
            "ensemble.temperature": "270 K",
            "ensemble.pressure": "1 atm",
            "ensemble.barostat": "anisotropic",
            "run.warmup": 600,
            "run.moves": 2000,
        },
        {"density": (0.9062, 0.0001), "energy_per_particle": (-61.123, 0.006)},
        biased="energy_per_particle",
    ),
    Case(
        "mW water",
        "mw",
        {},
        {"density": (0.99727, 0.00007), "energy_per_particle": (-42.118, 0.002)},
        biased="energy_per_particle",
    ),
    Case("TraPPE CO2", "co2", {"run.warmup": 400, "run.moves": 1000}, {"energy_per_particle": (-9.02, 0.03)}),
)


def load(example: str, overrides: dict[str, Any], name: str) -> Spec:
    typed = [f"{key}={value}" for key, value in overrides.items()]
    spec = hmc_cli.load_spec(ROOT / "configs" / f"{example}.toml", typed)
    return spec.placed(spec.source.with_name(f"{name}.toml"), spec.sweep)  # The name of its output.


def rows(
    title: str, result: Result, expected: dict[str, tuple[float, float]], biased: str = ""
) -> Iterator[tuple[str, bool]]:
    references = {name: Observable(*figures, "") for name, figures in expected.items()}
    if not references and result.reference is not None:
        references = result.reference.observables
    for name, theirs in references.items():
        ours = result.observables[name]
        unit = "" if ours.unit == "reduced" else f", {ours.unit}"
        z = deviation(ours, theirs)
        figures = with_error(ours.mean, ours.error), with_error(theirs.mean, theirs.error), f"{z:+.1f}"
        yield (
            f"| {' | '.join([title, SYMBOLS[name] + unit, *figures, result.verdict])} |",
            abs(z) <= 3 or name == biased,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "output" / "validation")
    parser.add_argument("examples", nargs="*", help="only the rows of these; by default all")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()

    chosen = options.examples or ["nist-isotherm", *(case.example for case in CASES)]
    cases = [case for case in CASES if case.example in chosen]
    if not ICE.exists():
        print(f"Ice is left out: it needs {ICE}", file=sys.stderr)
        cases = [case for case in cases if "system.start" not in case.overrides]
    specs = [load(case.example, case.overrides, case.name) for case in cases]
    if "nist-isotherm" in chosen:
        specs.append(load("nist-isotherm", {}, "nist-isotherm"))
    hmc_cli.run(specs, options.output, jobs=options.jobs, progress=True)

    table: list[tuple[str, bool]] = []
    if "nist-isotherm" in chosen:
        for result in hmc_cli.analyze(sorted(options.output.rglob("nist-isotherm*.h5"))).runs:
            table += rows(f"NIST, rho* = {result.swept['system.density']}", result, {})
    for case in cases:
        (result,) = hmc_cli.analyze(options.output / f"{case.name}.h5").runs
        table += rows(case.title, result, case.expected, case.biased)
    print("| System | Quantity | hmc | Reference | z | Verdict |\n|---|---|---|---|---|---|")
    print("\n".join(line for line, _ in table))
    sys.exit(not all(agrees for _, agrees in table))


if __name__ == "__main__":
    main()
