"""The log, the controls and the isolation of a calculator, with no chain."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.calculators.bridge import Answer
from hmc_cli.calculators.calls import Calls
from hmc_cli.calculators.log import CallLog
from hmc_cli.errors import FunctionError
from hmc_cli.resolve.runs import resolve
from hmc_cli.spec.loading import load_spec

GRID = np.mgrid[:5, :4, :2].reshape(3, -1).T / [5, 4, 2]


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))


@pytest.fixture
def opened(argon):
    def call(**changes):
        fluid = resolve(load_spec(argon(**changes)), None).system
        return Calls(fluid), fluid.cell.positions(GRID).ravel(), fluid.cell

    return call


def shaken(positions, seed):
    return positions + np.random.default_rng(seed).normal(0, 0.05, len(positions))


@given(cut=st.integers(0, 160), flipped=st.integers(0, 159))
def test_a_damaged_log_gives_right_answers_or_none(tmp_path_factory, cut, flipped):
    path = tmp_path_factory.mktemp("log") / "calls.log"
    log, questions = CallLog(path, 3, ""), [bytes([n]) * 16 for n in range(3)]
    for n, question in enumerate(questions):
        log.add(question, Answer(n + 0.5, np.nan, np.full(3, float(n))))
    content = bytearray(path.read_bytes().ljust(160))
    content[flipped] ^= 1
    path.write_bytes(content[:cut])
    log = CallLog(path, 3, "")
    for n, question in enumerate(questions):
        assert (question in log) == (48 * (n + 1) <= cut and flipped // 48 != n)
        if question in log:
            np.testing.assert_equal(tuple(log.take(question)), (n + 0.5, np.nan, [n] * 3))


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_the_controls_measure_the_noise(opened, calls, noise):
    ask, positions, cell = opened(arguments={"noise": noise})
    for seed in range(700):
        ask(shaken(positions, seed), cell)
    assert ask.noise == pytest.approx(noise, rel=0.6, abs=1e-8)
    assert len(calls()) == ask.count < 1.05 * 700
    assert not ask.has_changed(0.01)


def test_a_change_that_no_file_shows_is_seen(opened):
    first, positions, cell = opened()
    for seed in range(5):
        first(shaken(positions, seed), cell)
    os.environ["STRENGTH"] = "1.001"
    second, *_ = opened()
    for name, array in second.checkpoint().items():
        array[...] = first.checkpoint()[name]
    assert second.has_changed(0.01)


def test_the_virial_needs_no_stress(opened):
    emt = {"calculator": "ase.calculators.emt:EMT", "arguments": {}, "density": "8 g/cm^3"}
    ask, positions, cell = opened(system=emt | {"species": {"Cu": {"count": 40}}})
    assert ask.virial_by_strain(positions, cell) == pytest.approx(ask(positions, cell).virial, rel=1e-4)


def test_a_calculator_has_its_own_folder_output_and_cpus(opened, calls, tmp_path, capfd):
    ask, positions, cell = opened()
    os.environ["OMP_NUM_THREADS"], here, folder = "64", os.getcwd(), tmp_path / "run.work"
    with ask.working_in(folder, 3, resuming=False):
        ask(positions, cell)
    assert calls() == [[str(folder), str(folder), "3"]]
    assert (os.getcwd(), capfd.readouterr().out) == (here, "")
    assert (folder / "output.txt").read_text() == "converged\nin Fortran\n"


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ({"arguments": {"hom": "."}}, "could not be made"),
        ({"calculator": "ase.calculators.emt:EMTT"}, "could not be imported"),
        ({"calculator": "builtins:dict"}, "it must return an ASE calculator"),
    ],
)
def test_what_makes_no_calculator_is_blamed(opened, system, message):
    ask, positions, cell = opened(system=system)
    with pytest.raises(FunctionError, match=f"system.calculator: .*{message}"):
        ask(positions, cell)
