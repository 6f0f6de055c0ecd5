import re

import pytest

from hmc_cli.resolve.runs import resolve_all
from hmc_cli.spec.loading import load_spec, parse_spec
from hmc_cli.spec.sweep import expand


def seeds(spec):
    return {run.name: run.spec.run.seed for run in expand(spec)}


def test_a_plain_spec_is_one_run(example):
    (run,) = expand(example("scheme3"))
    assert (run.name, run.spec.run.seed, run.swept, run.replica) == ("scheme3", 3, {}, None)


def test_combinations_and_names(example):
    swept = 'sweep.ensemble.temperature=["100 K", "110.5 K"]', "sweep.trajectory.steps=[5, 10]"
    runs = expand(example("scheme1", *swept, "sweep.replicas=2"))
    assert len({run.spec.run.seed for run in runs}) == len(runs) == 8
    assert runs[5].name == "scheme1_T-110.5K_steps-5_r2"
    assert runs[5].swept == {"ensemble.temperature": "110.5 K", "trajectory.steps": 5}
    assert runs[5].spec.sweep is None


def test_defaults_follow_a_swept_key_even_through_toml(example):
    spec = example("harmonic", "sweep.ensemble.temperature=[1, 2]").with_seed(9)
    again = parse_spec(spec.to_toml(), spec.source)
    assert [run.spec.momenta.temperature.value for run in expand(again)] == [1, 2]
    assert seeds(again) == seeds(spec) != seeds(spec.with_seed(10))


def test_growing_or_reordering_keeps_existing_runs(example):
    small = example("harmonic", "sweep.trajectory.steps=[2]", "sweep.system.mass=[1, 3]")
    large = example(
        "harmonic", "sweep.system.mass=[3.0, 2, 1.0]", "sweep.trajectory.steps=[1, 2]", "sweep.replicas=3"
    )
    assert seeds(small).items() < seeds(large).items()


def test_respelling_a_value_keeps_its_run(example):
    typed = ('["1.30 g/cm³"]', '["1.3g cm-3"]')
    ours, theirs = (seeds(example("scheme1", f"sweep.system.density={values}")) for values in typed)
    assert ours == theirs
    assert list(ours) == ["scheme1_density-1.3gcm3_r1"]


def test_names_and_seeds_never_change_between_releases(example):
    assert seeds(example("nist-isotherm"))["nist-isotherm_density-0.001_r1"] == 3139845551473634684


def test_without_a_seed_each_run_draws_its_own(example):
    assert set(seeds(example("nist-isotherm", "run.seed=")).values()) == {None}


def test_names_are_safe_and_distinct_whatever_the_case(configs):
    labels = ["a", "A", "a b", "a-b", "a/b", "../x", "$(rm)", "é", "x" * 200, "x" * 199, "-"]
    sweep = {"sweep.label": labels, "sweep.ensemble.pressure": ["1 MPa", "1 mPa", "1 Pa"]}
    names = list(seeds(load_spec(configs / "benzene.toml", sweep)))
    assert len({name.lower() for name in names}) == 33
    assert all(re.fullmatch(r"[\w.+-]{1,220}", name, re.ASCII) for name in names)


def test_setting_a_swept_key_pins_it(example):
    (run,) = expand(example("nist-isotherm", "system.density=0.5"))
    assert run.spec.system.density.value == 0.5


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (['sweep.trajectory.time_step=["30 fs", "0.03 ps"]'], "listed twice"),
        (["sweep.trajectory.step=[1]"], 'did you mean "steps"?'),
        (["sweep.trajectory.steps=[]"], "one or more values"),
        (["sweep.trajectory.steps=[1, -1]"], "trajectory.steps: must be positive (got -1)"),
        (["sweep.replicas=0"], "sweep.replicas: must be positive"),
        (["sweep.replicas=60000", "sweep.trajectory.steps=[1, 2]"], "120,000 runs are over the limit"),
    ],
)
def test_refusals(example, refusal, overrides, expected):
    assert expected in refusal(example, "scheme1", *overrides)


def test_a_bad_combination_is_refused(example, refusal):
    spec = example(
        "harmonic",
        "sweep.momenta.persistence=[0, 0.5]",
        'sweep.momenta.distribution=["maxwell-boltzmann", "uniform"]',
    )
    assert "momenta.persistence" in refusal(expand, spec)


def test_a_run_with_too_small_a_box_is_named(example, refusal):
    runs = expand(example("scheme1", "sweep.system.species.Ar.count=[500, 32]"))
    assert "scheme1_Ar-count-32_r1" in refusal(list, resolve_all(runs))
