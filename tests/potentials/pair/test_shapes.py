"""What is read off the shape of a potential: its scales, its tail, and any hard core."""

import numpy as np
import pytest
from scipy import integrate

from hmc_cli.chain.guides import harmless_guide
from hmc_cli.resolve.doubts import doubts
from tests.engine.models import liquid
from tests.potentials.pair.specs import LENNARD_JONES

IONS = {"A": {"count": 100, "charge": 3}, "B": {"count": 100, "charge": -3}}


def test_lennard_jones_is_its_own_likeness(resolved_pair):
    ours = resolved_pair(formula=LENNARD_JONES, cutoff=4, species={"A": {"count": 500}}).system
    theirs = liquid(500, 0.8, cutoff=4)
    assert (*ours.core_sizes, ours.energy_scale) == pytest.approx((1, 1), rel=1e-5)
    assert ours.safe_time_step(1.0) == pytest.approx(theirs.safe_time_step(1.0), rel=0.01)
    assert harmless_guide(ours, 1.0) == pytest.approx(harmless_guide(theirs, 1.0), rel=0.01)
    assert np.ravel(ours.terms[0].at_cutoff()) == pytest.approx(
        np.ravel(theirs.terms[0].at_cutoff()), rel=1e-8
    )


def test_a_steeper_core_takes_a_shorter_step(resolved_pair):
    steps = [resolved_pair(formula=f"r^-{n}").system.safe_time_step(1.0) for n in (12, 96)]
    assert steps[0] / steps[1] == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize(("formula", "temperature"), [("exp(-r^2)", 0.002), ("200 * exp(-r) / r", 1.0)])
def test_a_soft_core_is_no_wider_than_its_neighbours_allow(resolved_pair, formula, temperature):
    run = resolved_pair(formula=formula, temperature=temperature, density=1.0, cutoff=2.9)
    assert run.system.core_sizes == pytest.approx(2 ** (1 / 6)) and doubts(run) == []


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("exp(-2*r) / r", lambda r: np.exp(-2 * r) / r),
        ("r^-3.5", lambda r: r**-3.5),
        ("r^-6 * step(3.3 - r)", lambda r: r**-6 * (r < 3.3)),
    ],
)
def test_tails(resolved_pair, formula, function):
    parts = [integrate.quad(lambda r: r**2 * function(r), *ends)[0] for ends in ((2.5, 3.3), (3.3, np.inf))]
    energy = resolved_pair(formula=formula).system.terms[0].interactions[0].tails[0]
    assert energy == pytest.approx(2 * np.pi * sum(parts), rel=1e-7)


@pytest.mark.parametrize(
    ("system", "total", "reached"),
    [
        ({"formula": "1e6*exp(-13*r) - 2.5/r^6"}, lambda r: 1e6 * np.exp(-13 * r) - 2.5 / r**6, False),
        ({"formula": "800*exp(-7*r) - 0.12/r^6"}, lambda r: 800 * np.exp(-7 * r) - 0.12 / r**6, True),
        ({"formula": "3000*exp(-7*r)", "species": IONS}, lambda r: 3000 * np.exp(-7 * r) - 9 / r, False),
    ],
)
def test_what_turns_over_gets_a_core_at_its_barrier(resolved_pair, system, total, reached):
    run, r = resolved_pair(**system), np.linspace(0.01, 1, 100_000)
    cores = [each.profile.core for each in run.system.terms[0].interactions]
    assert max(cores) == pytest.approx(r[np.argmax(total(r))], abs=2e-5) and np.count_nonzero(cores) == 1
    (warning,) = doubts(run)
    assert "hard core" in warning and ("pairs may reach" in warning) == reached


@pytest.mark.parametrize("formula", ["3*exp(-r^2) - 2*exp(-9*r^2)", "-exp(-r^2)", "erf(r)/r * step(2.5 - r)"])
def test_a_bounded_potential_has_no_core(resolved_pair, formula):
    run = resolved_pair(formula=formula)
    assert run.system.terms[0].interactions[0].profile.core == 0 and doubts(run) == []


def test_unlike_charges_and_kinks_harden_a_core(resolved_pair):
    plain, charged, kinked = (
        resolved_pair(**{"formula": "r^-12"} | system).system.terms[0].hardness.max()
        for system in ({}, {"species": IONS}, {"formula": "r^-12 + 30 * max(1.2 - r, 0)"})
    )
    assert charged > 1.2 * plain and kinked > 2 * plain


def test_a_jump_is_warned_of_and_a_kink_is_not(resolved_pair):
    assert "jumps by -0.5 kT at r = 1.5" in doubts(resolved_pair(formula="r^-12 + step(1.5 - r)/2"))[0]
    assert doubts(resolved_pair(formula="r^-12 + max(1.5 - r, 0)")) == []
