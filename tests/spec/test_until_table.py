import pytest

from hmc_cli.model.run_info import describe
from hmc_cli.resolve.runs import resolve
from hmc_cli.resolve.targets import targets
from hmc_cli.spec.loading import parse_spec
from hmc_cli.spec.sweep import expand


def read(spec):
    info = describe(resolve(spec, None), label="", scheme="I", state_point="", swept={}, replica=None)
    return {key: (pytest.approx(each.error), each.unit) for key, each in targets(spec, info).items()}


@pytest.mark.parametrize(
    ("key", "typed", "error", "unit"),
    [
        ("energy_per_particle", "0.001 kJ/mol", 0.001, "kJ/mol"),
        ("energy_per_particle", "1 cal/mol", 0.004184, "kJ/mol"),
        ("pressure", "2 bar", 0.2, "MPa"),
        ("density", "1 kg/m^3", 0.001, "g/cm^3"),
        ("density", "1 mol/L", 0.039948, "g/cm^3"),
        ("volume", "5 A^3", 0.005, "nm^3"),
        ("configurational_temperature", "0.5 °C", 0.5, "K"),
        ("heat_capacity", "0.5 J/(mol K)", 0.0005, "kJ/(mol K)"),
        ("compressibility", "1e-5 1/bar", 1e-4, "1/MPa"),
        ("compressibility", "0.1 /GPa", 1e-4, "1/MPa"),
        ("expansivity", "1e-5 K^-1", 1e-5, "1/K"),
        ("edge_b", "0.1 A", 0.01, "nm"),
        ("angle_beta", "0.1 degrees", 0.1, "degrees"),
        ("angle_beta", "0.1", 0.1, "degrees"),
        ("excess_chemical_potential", "0.1 kJ/mol", 0.1, "kJ/mol"),
    ],
)
def test_a_target_is_read_in_the_unit_of_the_report(example, key, typed, error, unit):
    everything = "ensemble.pressure=1 MPa", "ensemble.barostat=triclinic", "measure.insertions=5"
    spec = example("scheme1", *everything, f"run.until.{key}={typed}")
    assert read(spec) == {key: (error, unit)}


@pytest.mark.parametrize(
    "table",
    [
        '[run.until]\n"order.Far" = 0.1',
        "[run.until]\norder.far = 0.1",
        "[run.until.order]\nFar = 0.1",
        "[Run.Until]\nOrder = { FAR = 0.1 }",
    ],
)
def test_every_way_to_name_an_order_parameter_is_one_key(configs, table):
    source = configs / "harmonic.toml"
    text = f'{source.read_text()}\n[order.Far]\nkind = "position"\n{table}'
    spec = parse_spec(text, source)
    assert read(spec) == {"order.far": (0.1, "reduced")}
    assert parse_spec(spec.to_toml(), source) == spec
    for key in ("run.until.order.Far", 'run.until."order.Far"'):
        assert read(parse_spec(text, source, [f"{key}=0.2"])) == {"order.far": (0.2, "reduced")}
    swept = parse_spec(text, source, {"sweep.run.until.order.Far": [0.3, 0.4]})
    assert [read(run.spec)["order.far"][0] for run in expand(swept)] == [0.3, 0.4]


@pytest.mark.parametrize(
    ("name", "setting", "message"),
    [
        ("scheme1", "density=0.01 g/cm^3", "the volume is fixed without ensemble.pressure"),
        ("harmonic", "pressure=0.1", "the oscillator has no box"),
        ("argon-npt", "edge_a=1 pm", "ensemble.barostat keeps the shape"),
        ("argon-npt", "angle_beta=1", 'is not "triclinic"'),
        ("argon-npt", "excess_chemical_potential=1 K", "it needs measure.insertions"),
        ("widom", "excess_chemical_potential_Ne=0.1", "it has excess_chemical_potential"),
        ("harmonic", "profile=1", "it needs a [bias.NAME]"),
        ("umbrella", "order.xx=1", 'no order parameter of that name; did you mean "x"?'),
        ("umbrella", "x=1", 'did you mean "order.x"?'),
        ("umbrella", "order=1", "name an order parameter"),
        ("scheme1", "presure=1 bar", 'did you mean "pressure"?'),
        ("scheme1", "energy=1 K", 'did you mean "energy_per_particle"?'),
        ("harmonic", "seed=1", 'did you mean "run.seed"'),
        ("harmonic", "q=1", "this run has energy_per_particle, heat_capacity"),
        ("scheme1", "energy_per_particle=1 nm", "not a unit of energy"),
        ("scheme1", "energy_per_particle=0.01", "needs a unit"),
        ("harmonic", "energy_per_particle=0.01 kJ/mol", "leave out the unit"),
        ("umbrella", "profile=1 kJ/mol", "a number, in kT"),
        ("umbrella", "profile=0", "must be positive"),
        ("scheme1", "pressure=-1 bar", "must be positive"),
        ("scheme1", "pressure=0", "must be positive"),
        ("harmonic", "heat_capacity=nan", "must be finite"),
        ("harmonic", "heat_capacity=true", "expected a number"),
        ("umbrella", "profile=[1]", "expected a number"),
    ],
)
def test_check_refuses_a_faulty_target(hmc, configs, name, setting, message):
    done = hmc("check", configs / f"{name}.toml", f"--set=run.until.{setting}")
    assert done.returncode == 2
    assert f"run.until.{setting.partition('=')[0].lower()}: " in done.stderr
    assert message in done.stderr


@pytest.mark.parametrize("value", ["{}", "0.1"])
def test_a_table_without_a_target_is_one_fault(example, refusal, value):
    message = refusal(example, "harmonic", f"run.until={value}", "run.moves=")
    assert "run.until: expected a table with at least one target" in message
    assert "run.moves" not in message


def test_check_shows_the_targets_and_the_limit_on_the_moves(hmc, configs):
    settings = "run.until.profile=0.5 kT", "run.until.order.x=0.01", "run.moves="
    shown = hmc("check", configs / "umbrella.toml", *(f"--set={each}" for each in settings)).stdout
    assert "at most 10,000,000 after a warm-up" in shown
    assert "the error of profile is at most 0.5 kT\n" in shown
    assert "the error of order.x is at most 0.01\n" in shown
