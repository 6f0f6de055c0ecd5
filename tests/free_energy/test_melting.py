"""From states to a melting point, for a made-up substance that melts at 1."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.analysis.checks.outcome import Check
from hmc_cli.analysis.free_energy.checks import check_state
from hmc_cli.analysis.free_energy.path import Path
from hmc_cli.analysis.free_energy.result import FreeEnergies
from hmc_cli.analysis.free_energy.state import Climb, State
from hmc_cli.analysis.series import Estimate
from hmc_cli.model.free_energy import Survey
from hmc_cli.model.parameters import Units

HEAT_CAPACITY, ENTHALPY = {"crystal": 1.5, "liquid": 2.5}, {"crystal": -5.0, "liquid": -3.7}


def info_of(phase, temperature=1.0, pressure=1.0, wavelength=1.0, replica=None):
    return SimpleNamespace(
        phase=phase,
        temperature=temperature,
        pressure=pressure,
        wavelength=wavelength,
        replica=replica,
        state_point=(phase, temperature, pressure),
        particles=500,
        units=Units(),
        physical=False,
        volume=520.0,
    )


def state(phase, temperature, offset=0.0, size_effect=0.0, checks=(), **more):
    c, h, info = HEAT_CAPACITY[phase], ENTHALPY[phase], info_of(phase, temperature, **more)
    gibbs = (h - c) * (1 / temperature - 1) - c * math.log(temperature) + 3 * math.log(info.wavelength)
    found = Estimate(gibbs + offset + size_effect, 0.002)
    heat = Estimate((h + c * (temperature - 1)) / temperature, 0.001), Estimate(c, 0.05)
    files = (f"{phase}-{temperature}-{info.pressure}-{info.replica}",)
    return State(files, info, found, found, Estimate(1, 0), *heat, size_effect, dict(checks))


def result(*states):
    return FreeEnergies.of(states, [])


@given(st.floats(0.9, 1.1), st.floats(0.9, 1.1), st.floats(0.1, 10))
def test_the_crossing_is_reached_from_any_temperatures_and_wavelengths(cold, hot, wavelength):
    found = result(state("crystal", cold, wavelength=wavelength), state("liquid", hot))
    assert found.melting_temperature.mean == pytest.approx(1, abs=1e-8) and found.verdict == "consistent"


def test_the_size_effects_are_taken_out():
    entry = result(state("crystal", 1, size_effect=-0.01), state("liquid", 1, size_effect=0.003)).to_dict()
    assert entry["melting_temperature"]["mean"] == pytest.approx(1)
    assert entry["melting_temperature"]["at_own_size"]["mean"] == pytest.approx(1.01, abs=2e-4)


@pytest.mark.parametrize(("temperature", "advice"), [(0.8, "= 1."), (1.25, "= 1."), (0.3, "= 0.6.")])
def test_a_far_melting_point_says_where_to_try(temperature, advice):
    reach = result(state("crystal", temperature), state("liquid", temperature)).checks["reach"]
    assert reach.status == "inconclusive" and reach.remedy.endswith(advice)


def test_a_sweep_narrows_the_error_and_must_agree_with_itself():
    sweep = [state(phase, temperature) for phase in HEAT_CAPACITY for temperature in (0.95, 1.0, 1.05)]
    assert result(*sweep).verdict == "consistent"
    assert result(*sweep).melting_temperature.error < result(sweep[1], sweep[4]).melting_temperature.error
    assert result(*sweep, state("liquid", 1.1, offset=0.03)).checks["agreement"].status == "inconclusive"


def test_a_lost_phase_is_left_out_of_the_crossing_but_not_of_the_verdict():
    lost = state("crystal", 1.02, offset=0.5, checks={"crystal": Check("Crystal", "inconclusive", "")})
    found = result(state("crystal", 0.95), lost, state("liquid", 1))
    assert found.melting_temperature.mean == pytest.approx(1) and found.verdict == "inconclusive"
    assert result(lost, state("liquid", 1)).to_dict()["melting_temperature"] is None


def test_replicas_are_pooled_and_pressures_kept_apart():
    twins = [state("crystal", 1, offset, replica=n) for n, offset in enumerate((0.001, -0.001))]
    found = result(
        *twins, state("liquid", 1), state("crystal", 1, pressure=2.0), state("liquid", 1, pressure=2.0)
    )
    assert (len(found.states), len(found.meltings), found.melting_temperature) == (4, 2, None)
    assert (found.states[0].gibbs.mean, found.states[0].gibbs.error) == pytest.approx((0, 0.002 / 2**0.5))


SOUND = Survey(520.0, 1.0, 0.93, 100.0, 1.1, vibration=0.13, shift=0.01, roughness=0.0)
CALM = {"site_offset": 0.4, "distortion": 0.02, "bragg_peak": 0.04, "long_waves": 0.05}


@pytest.mark.parametrize(
    ("phase", "survey", "late", "words"),
    [
        ("crystal", {}, {}, ""),
        ("crystal", {"vibration": 1.5}, {}, "melted"),
        ("crystal", {}, {"site_offset": 4.0}, "melted"),
        ("crystal", {}, {"site_offset": 1.05}, "changed sites"),
        ("crystal", {}, {"distortion": 0.2}, "changed its structure"),
        ("crystal", {"shift": 0.14}, {}, "changed its structure"),
        ("crystal", {"shift": 0.14, "roughness": 0.05}, {}, ""),
        ("liquid", {}, {}, ""),
        ("liquid", {}, {"bragg_peak": 0.5}, "froze"),
        ("liquid", {}, {"long_waves": 3.0}, "came apart"),
        ("liquid", {"volume": 800.0}, {"long_waves": 6.0}, "came apart"),
        ("liquid", {"volume": 9000.0}, {}, "came apart"),
    ],
)
@pytest.mark.parametrize("place", ["phase", "ladder"])
def test_a_symptom_in_the_last_tenth_loses_the_phase(phase, survey, late, words, place):
    symptoms = {
        f"{at}/{name}": np.full(200, value) for at in ("phase", "ladder") for name, value in CALM.items()
    }
    for name, value in late.items():
        symptoms[f"{place}/{name}"][-20:] = value
    climb = Climb(SOUND._replace(**survey), Path(20, 8.0, Estimate(0.0, 1.0), 1.0, 0.5, 1.0), symptoms)
    check = check_state("a.h5", info_of(phase, pressure=None), SimpleNamespace(moves=4000), climb, {})[phase]
    assert check.status == ("inconclusive" if words else "consistent") and words in check.meaning
