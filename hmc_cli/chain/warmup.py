"""From the start configuration to equilibrium: relax, melt, settle, tune, and then ordinary moves.

Melting and settling accept any trajectory that stays stable, so they make progress from a start where no
real move would be accepted. What happens at each move depends only on its number and on `Warmup.notes`,
which lets a warm-up stop and resume anywhere.
"""

import math

import numpy as np

from hmc_cli.chain.tuning import CANDIDATES, ROUNDS, Setting, Tuner, acceptance_estimate, stages
from hmc_cli.engine.machine.jit import Array
from hmc_cli.engine.moves.acceptance import WARM_UP
from hmc_cli.engine.moves.hybrid import Sampler
from hmc_cli.engine.moves.integrators import SPLITTINGS
from hmc_cli.engine.moves.momenta import MAXWELL_BOLTZMANN
from hmc_cli.engine.simulation import Simulation
from hmc_cli.parameters import Fluid, Parameters, Well

_MELTING_TEMPERATURE = 6.0  # Times the largest epsilon; far above the melting line at liquid densities.
_GENTLE_STEPS = 20
_RELAXATIONS, _RELAXED_FORCE, _RELAXATION_STEP = 100, 2000.0, 0.05  # The last two in units of eps and sigma.
_VOLUME_ACCEPTANCE = 0.45
_SMOOTHING_STEPS = 4.0  # A typical pair takes this many force evaluations to cross the smoothed shell.

_NOTES = (
    "done", "gentle_step", "stiffness", "time_step", "steps", "guide", "volume_step",
    *(f"accepted_{candidate}" for candidate in range(CANDIDATES)),
)  # fmt: skip


class BoxTooSmall(Exception):
    """A volume move would have taken the box below two cutoffs."""


class Warmup:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.parameters = simulation, simulation.parameters
        parameters, system, trajectory = self.parameters, self.parameters.system, self.parameters.trajectory
        length = parameters.warmup
        self._automatic = "auto" in (trajectory.time_step, trajectory.steps, trajectory.guide_cutoff)
        from_lattice = isinstance(system, Fluid) and system.positions is None
        self._melted = min(length // 10, 100) if from_lattice else 0
        self._settled = self._melted + min(length // 5, 300)
        self._round_length = min(length // 2, 1200) // (len(ROUNDS) * CANDIDATES) * CANDIDATES
        adapts = self._automatic or parameters.pressure is not None
        self._tuned = self._settled + adapts * self._round_length * len(ROUNDS)

        self.notes = dict.fromkeys(_NOTES, 0.0) | {"guide": 1.0}
        self.notes["gentle_step"] = _gentle_step(parameters)
        self.notes["time_step"] = (
            _gentle_step(parameters) if trajectory.time_step == "auto" else trajectory.time_step
        )
        self.notes["steps"] = _GENTLE_STEPS if trajectory.steps == "auto" else trajectory.steps
        if isinstance(system, Fluid) and parameters.pressure is not None:
            self.notes["volume_step"] = 0.3 / math.sqrt(system.particles)
        self._base = simulation.sampler(self.setting.time_step, self.setting.steps)

    @property
    def done(self) -> int:
        return int(self.notes["done"])

    @property
    def setting(self) -> Setting:
        return Setting(self.notes["time_step"], int(self.notes["steps"]), self.notes["guide"])

    def guide_cutoff(self, setting: Setting) -> float | None:
        system, cutoff = self.parameters.system, self.parameters.trajectory.guide_cutoff
        if isinstance(system, Well):
            return None
        return setting.guide * float(system.cutoff.max()) if cutoff == "auto" or cutoff is None else cutoff

    def smoothing(self, setting: Setting) -> float:
        system, trajectory = self.parameters.system, self.parameters.trajectory
        if isinstance(system, Well):
            return 0.0
        if trajectory.guide_smoothing != "auto":
            return trajectory.guide_smoothing
        relative_speed = math.sqrt(2 * self.parameters.temperature / system.masses.min())
        return _SMOOTHING_STEPS * relative_speed * setting.time_step / stages(trajectory)

    def use(self, setting: Setting) -> Sampler:
        """The run's own sampler with this setting. Also sets the simulation's guide force to match."""
        self.simulation.set_guide(self.guide_cutoff(setting), self.smoothing(setting))
        return self._base._replace(
            integrator=self._base.integrator._replace(
                time_step=float(setting.time_step), steps=setting.steps
            ),
            barostat=self._base.barostat._replace(step=self.notes["volume_step"]),
        )

    def advance(self, moves: int) -> Array:
        """Make up to `moves` moves, and return whether each was accepted."""
        stop = min(self.done + moves, self.parameters.warmup)
        if self.done == 0 < stop:
            self._relax()
        accepted = []
        while self.done < stop:
            if self.done < self._settled:
                rows = self._gentle_move()
            elif self.done < self._tuned:
                rows = self._tuning_move()
            else:
                if self.done == self._tuned:
                    self.simulation.forget()
                rows = self._moves(self.use(self.setting), min(stop - self.done, 100_000))
            self.notes["done"] += len(rows)
            accepted.append(rows["accepted"].copy())
        return np.concatenate([np.zeros(0, bool), *accepted])

    def _moves(self, sampler: Sampler, moves: int) -> Array:
        rows = self.simulation.advance(sampler, moves)
        if len(rows) < moves:
            raise BoxTooSmall
        if self._melted <= self.done < self._tuned and sampler.barostat.step > 0:
            gain = 2 / (10 + self.done - self._melted) ** 0.6
            change = math.exp(gain * (rows["volume_accepted"][0] - _VOLUME_ACCEPTANCE))
            self.notes["volume_step"] = min(self.notes["volume_step"] * change, 2.0)
        return rows

    def _relax(self) -> None:
        """Push overlapping particles apart by short steps along the forces."""
        system, state = self.parameters.system, self.simulation.state
        if isinstance(system, Well):
            return
        sigma = system.sigma.min()
        limit = _RELAXED_FORCE * max(system.epsilon.max(), self.parameters.temperature) / sigma
        for _ in range(_RELAXATIONS):
            self.simulation.forget()
            self.simulation.advance(self._base, 0)
            forces = state.forces[: len(state.positions)].reshape(-1, 3).copy()
            overflowed = ~np.isfinite(forces)
            forces[overflowed] = limit * self.simulation.rng.normal(0, 10, np.count_nonzero(overflowed))
            sizes = np.linalg.norm(forces, axis=1, keepdims=True)
            if sizes.max() < limit:
                return
            state.positions[:] += (_RELAXATION_STEP * sigma * forces / np.maximum(sizes, limit)).ravel()
        self.simulation.forget()

    def _gentle_move(self) -> Array:
        """Molecular dynamics from fresh momenta, with a step that shrinks when it is unstable."""
        parameters, notes, simulation = self.parameters, self.notes, self.simulation
        temperature, melting = parameters.temperature, self.done < self._melted
        if melting and isinstance(parameters.system, Fluid):
            temperature = max(temperature, _MELTING_TEMPERATURE * parameters.system.epsilon.max())
        base, verlet, inverse_mass = self._base, SPLITTINGS["velocity-verlet"], simulation.system.inverse_mass
        spread = np.sqrt(
            np.divide(temperature, inverse_mass, out=np.zeros_like(inverse_mass), where=inverse_mass > 0)
        )
        sampler = Sampler(
            base.law._replace(kind=MAXWELL_BOLTZMANN, spread=spread, persistence=0.0),
            base.integrator._replace(
                kicks=np.array(verlet.kicks),
                drifts=np.array(verlet.drifts),
                isokinetic=False,
                time_step=notes["gentle_step"],
                steps=_GENTLE_STEPS,
            ),
            base.acceptance._replace(rule=WARM_UP, tolerance=temperature * (10 + 0.05 * len(spread))),
            base.barostat._replace(step=0.0 if melting else notes["volume_step"]),
        )
        simulation.set_guide(None, 0.0)
        rows = self._moves(sampler, 1)
        notes["gentle_step"] = min(
            notes["gentle_step"] * (1.3 if rows["accepted"][0] else 0.5), _gentle_step(parameters)
        )

        measured = (self._settled - self._melted + 1) // 2
        if self.done >= self._settled - measured:  # The mean squared frequency is beta <F^2 / m>.
            squares = np.sum(inverse_mass * simulation.state.forces**2)
            notes["stiffness"] += float(squares) / (temperature * base.law.degrees_of_freedom * measured)
        if self.done == self._settled - 1 and self._automatic:
            notes.update(self._tuner().first_guess(self._likely_step())._asdict())
        return rows

    def _tuner(self) -> Tuner:
        # U forgets itself in a quarter of a period in a well and a little more in a fluid, where isokinetic
        # trajectories go on gaining for longer. A thin gas has no period, and gets a long flight.
        parameters, frequency = self.parameters, math.sqrt(self.notes["stiffness"])
        isokinetic = SPLITTINGS[parameters.trajectory.integrator].isokinetic
        phase = math.pi / 2 if isinstance(parameters.system, Well) else 3.2 if isokinetic else 2.3
        return Tuner(parameters, phase / max(frequency, phase / (400 * _gentle_step(parameters))))

    def _likely_step(self) -> float:
        """The variance of dH grows as n dt^4 for n degrees of freedom."""
        return _gentle_step(self.parameters) * min(8.0, 16 * self._base.law.degrees_of_freedom**-0.25)

    def _tuning_move(self) -> Array:
        if not self._automatic:
            self.simulation.forget()
            return self._moves(self.use(self.setting), 1)
        round_number, position = divmod(self.done - self._settled, self._round_length)
        tuner, candidate = self._tuner(), position % CANDIDATES
        candidates = tuner.candidates(self.setting, round_number)
        self.simulation.forget()
        rows = self._moves(self.use(candidates[candidate]), 1)
        self.notes[f"accepted_{candidate}"] += acceptance_estimate(float(rows["exponent"][0]))
        if position == self._round_length - 1:
            rates = [
                self.notes[f"accepted_{index}"] * CANDIDATES / self._round_length
                for index in range(CANDIDATES)
            ]
            self.notes.update(tuner.choose(candidates, rates)._asdict())
            self.notes.update({f"accepted_{index}": 0.0 for index in range(CANDIDATES)})
        return rows


def _gentle_step(parameters: Parameters) -> float:
    """A time step that is stable for this system without any tuning."""
    system = parameters.system
    if isinstance(system, Well):
        return 0.08 * math.sqrt(system.mass / system.spring_constant)
    present = np.unique(system.site_species) if len(system.species) > 1 else [0]
    energy = max(system.epsilon.max(), parameters.temperature / 2)
    return 0.005 * float(np.min(system.sigma[present].min(axis=1) * np.sqrt(system.masses[present] / energy)))
