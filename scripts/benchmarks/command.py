"""Time hmc, alone and against LAMMPS, GROMACS and OpenMM. Run it on a machine that is otherwise idle.

Tables go to standard output. Each run replaces benchmark.md (the tables), benchmark.json (every timing) and
scaling.png in the output folder. `pip install -e '.[benchmark]'` brings LAMMPS and OpenMM; GROMACS is the
`gmx` on the PATH. A peer that is missing is skipped.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from . import bias_suite, metal_suite, run_suites, sample_suites, step_suites, variant_suites, water_suites
from .bench import Bench
from .measuring import BenchmarkError
from .reporting import plot_scaling
from .systems import LIQUID

SUITES = {
    suite.__name__: suite
    for suite in (
        sample_suites.samples,
        sample_suites.glass,
        sample_suites.pressure,
        step_suites.headline,
        step_suites.liquid,
        step_suites.vapour,
        step_suites.scaling,
        step_suites.threads,
        step_suites.molecules,
        step_suites.mixture,
        water_suites.water,
        water_suites.water_scaling,
        water_suites.mw,
        metal_suite.copper,
        variant_suites.formula,
        variant_suites.tilted,
        variant_suites.cold_mw,
        bias_suite.bias,
        run_suites.warmup,
        run_suites.oscillator,
        run_suites.startup,
        run_suites.jobs,
    )
}


def main() -> int:
    options = _parse_arguments()
    output: Path = options.output.resolve()
    output.mkdir(parents=True, exist_ok=True)
    # Scratch lies in the output folder, since /tmp may be in memory and would flatter the logging.
    with tempfile.TemporaryDirectory(prefix="scratch-", dir=output) as scratch:
        bench = Bench(Path(scratch), options.repeats, options.seconds, options.quick, options.baseline)
        record: dict[str, Any] = {
            "processor": _processor(),
            "repeats": bench.repeats,
            "seconds": bench.seconds,
            "quick": bench.quick,
            "versions": bench.versions,
            "suites": {},
        }
        tables, failed = [], False
        for name in dict.fromkeys(options.suites or [name for name in SUITES if name != "headline"]):
            began = time.perf_counter()
            try:
                section = SUITES[name](bench)
            except BenchmarkError as error:
                print(f"{name} failed: {error}", file=sys.stderr)
                failed = True
                continue
            tables.append(section.markdown(name))
            print(tables[-1], flush=True)
            record["suites"][name] = {"seconds": time.perf_counter() - began, "figures": section.raw}
            (output / "benchmark.json").write_text(json.dumps(record, indent=1, default=vars))

    versions = [f"{name}: {version or 'not installed'}" for name, version in bench.versions.items()]
    facts = [record["processor"], *versions, "Times are medians, with the range of the repeats in brackets."]
    tables.append("## Set-up\n\n" + "".join(f"- {fact}\n" for fact in facts))
    print(tables[-1], end="")
    (output / "benchmark.md").write_text("\n".join(tables), encoding="utf-8")
    if liquids := [each for each in bench.comparisons if each.system == LIQUID.name]:
        plot_scaling(liquids, output / "scaling.png")
    return int(failed)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="suites:\n" + "".join(f"  {name:15}{suite.__doc__}\n" for name, suite in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "suites",
        nargs="*",
        metavar="SUITE",
        help="by default all but headline, which takes a quarter of an hour",
    )
    add("-o", "--output", type=Path, default=Path("output/benchmark"), help="default: %(default)s")
    add("--repeats", type=int, help="rounds of each comparison (default 3); the slowest suites do fewer")
    add("--seconds", type=float, help="length of a peer's run (default 1); most others are in proportion")
    add(
        "--baseline", type=Path, metavar="FOLDER", help="a checkout of another commit, for tilted and cold_mw"
    )
    add("--quick", action="store_true", help="small, short runs, which only show that everything works")
    options = parser.parse_args()
    if options.repeats is None:
        options.repeats = 1 if options.quick else 3
    if options.seconds is None:
        options.seconds = 0.1 if options.quick else 1.0
    if unknown := [name for name in options.suites if name not in SUITES]:
        parser.error(f"there is no suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    if options.repeats < 1 or not 0.01 <= options.seconds <= 100:
        parser.error("--repeats must be at least 1, and --seconds from 0.01 to 100")
    if options.baseline:
        options.baseline = options.baseline.resolve()
        if not (options.baseline / "hmc_cli").is_dir():
            parser.error(f"--baseline {options.baseline} is not a checkout of hmc")
    if sys.platform != "linux":
        parser.error("pinning programs to cores needs Linux")
    if options.output.exists() and not options.output.is_dir():
        parser.error(f"--output {options.output} is not a folder")
    return options


def _processor() -> str:
    about = Path("/proc/cpuinfo").read_text()
    models = re.findall(r"^model name\s*: (.*)", about, re.MULTILINE) or ["Unknown processor"]
    vectors = [flag for flag in ("avx512f", "avx2", "asimd") if flag in about.split()]
    return ", ".join([models[0], *vectors[:1]])
