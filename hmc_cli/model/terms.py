"""A term of the energy as plain numbers: what each potential declares of itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from hmc_cli.model.cell import Floats

if TYPE_CHECKING:
    from hmc_cli.model.calculator import Recipe
    from hmc_cli.model.parameters import Dimension, Fluid, Units
    from hmc_cli.user_code import Code

PerPair = Floats | float  # A (species, species) matrix, or one number for all pairs.

# A line of `hmc check`: a name, and either words or reduced numbers with their dimension.
Row = tuple[str, str] | tuple[str, object, "Dimension"]


class Footprint(NamedTuple):
    """Memory beyond what any run needs, with the words for an error if there is too little."""

    size: int  # In bytes.
    cause: str
    remedy: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """The accept step takes the weighted sum of the `exact` terms, and proposals follow the `guide` terms.

    A potential adds its parameters as fields. One that keeps sites apart must give `core_size` and
    `energy_scale`; all else has a default. The scales only steer the sampler, and take no weight.
    """

    name: str  # No two terms of a model share one.
    weight: float = 1.0
    adjustable: bool = False  # A run may change the weight; see `Weighted`.
    exact: bool = True
    guide: bool = True
    cutoff: PerPair = 0.0  # The reach that must fit twice into the cell.

    cost: ClassVar[float] = 1.0  # Of its guide forces, roughly, where Lennard-Jones's are 1.
    pairwise: ClassVar[bool] = False  # Its evaluator can shorten and split forces by distance; see `Guide`.
    extrapolates: ClassVar[bool] = False  # A run may go beyond its tables; see `Evaluator.extrapolated`.
    takes_test_particles: ClassVar[bool] = False  # Its evaluator has `insertion_energy`.
    melting_heat: ClassVar[float] = 6.0  # A k T far above the melting line, in its energy scale.
    memory: ClassVar[float] = 1.0  # How much longer than in a simple liquid a useful trajectory is.

    @property
    def plain(self) -> bool:
        """Whether it simply adds to both the energy and the guide."""
        return self.weight == 1 and self.exact and self.guide and not self.adjustable

    @property
    def core_size(self) -> PerPair:
        """About the distance at which two sites begin to repel."""
        return 0.0

    @property
    def energy_scale(self) -> PerPair:
        """About the strength of a bond; zero for a pair that has no core."""
        return 0.0

    @property
    def hardness(self) -> PerPair:
        """How much faster a colliding pair vibrates than in Lennard-Jones's core of that size and energy."""
        return 1.0

    @property
    def species_charges(self) -> tuple[float, ...]:
        return ()

    @property
    def stiffness(self) -> float:
        """The spring constant with which it holds each particle to the origin."""
        return 0.0

    @property
    def calculator(self) -> "Recipe | None":
        return None

    def with_code(self, code: "Mapping[str, Code]") -> Self:
        """With the user's code that it runs, which is given by dotted key."""
        return self

    def fitted_to(self, fluid: "Fluid", temperature: float) -> Self:
        """With what it needs to know of the start. Raises ValueError, as `dotted.key: what is wrong`."""
        return self

    def at_cutoff(self) -> tuple[PerPair, PerPair]:
        """How far the energy of a pair jumps up as it leaves the cutoff, and the size of its force there."""
        return 0.0, 0.0

    def harmless_guide(self, fluid: "Fluid", temperature: float) -> float:
        """The fraction of the longest cutoff at which `pairwise` forces may stop without much noise in W."""
        return 1.0

    def summary(self, model: Any, units: "Units") -> Iterable[Row]:
        """Its lines in `hmc check`. `model` is the `Fluid` or the `Well` that it is a term of."""
        return ()

    def doubts(self, fluid: "Fluid", units: "Units") -> Iterable[str]:
        """Warnings about parameters that can be run, but are probably not what was meant."""
        return ()

    def notes(self, units: "Units") -> Iterable[str]:
        """What `hmc run` says of it at the start."""
        return ()

    def footprint(self, threads: int) -> Footprint | None:
        return None

    def run_info(self, fluid: "Fluid") -> dict[str, Any]:
        """Values for fields of `RunInfo`."""
        return {}

    def state_point(self) -> tuple[tuple[object, ...], tuple[object, ...]]:
        """What a state point's key takes from it, before and after the particles.

        A potential overrides this only to keep the keys that stored runs have.
        """
        return (), (self,)
