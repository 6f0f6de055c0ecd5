"""The same brute-force and reversibility tests on the code that other processors get."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from hmc_cli.machine import simd

TESTS = Path(__file__).parents[1]
PROCESSORS = {
    8: {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2,+popcnt"},
    4: {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


@pytest.mark.slow
@pytest.mark.parametrize("lanes", PROCESSORS)
def test_narrower_vectors(lanes):
    if lanes >= simd.LANES:
        pytest.skip(f"this processor has {simd.LANES} lanes, which the other tests cover")
    program = f"""
import sys, pytest
from hmc_cli.machine import simd
assert simd.LANES == {lanes}
sys.exit(pytest.main(sys.argv[1:]))
"""
    tests = [
        TESTS / "neighbours" / "test_lists.py",
        TESTS / "potentials" / "test_lennard_jones.py",
        TESTS / "potentials" / "test_coulomb.py",
        TESTS / "potentials" / "test_radial.py",
        TESTS / "potentials" / "test_stillinger_weber.py",
        TESTS / "potentials" / "pair" / "test_pair_kernels.py",
        f"{TESTS}/potentials/test_eam.py::test_the_sums_are_those_of_all_pairs",
        TESTS / "engine" / "moves" / "test_integrators.py",
        "-q",
        "-k",
        "not threads and not well and not jacobian",
    ]
    done = subprocess.run(
        [sys.executable, "-c", program, *tests],
        env=os.environ | PROCESSORS[lanes],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
