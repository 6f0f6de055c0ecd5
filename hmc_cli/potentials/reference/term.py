"""Their parameters are found in warm-up, and so are fields of the evaluators."""

from dataclasses import dataclass

from hmc_cli.model.terms import Term


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference(Term):
    name: str = "reference"
    adjustable: bool = True
    springs: bool
