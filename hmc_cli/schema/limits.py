"""The stated limits. Past any of them a spec is refused before anything large is allocated."""

SPEC_BYTES = 1 << 20
STRUCTURE_BYTES = 1 << 30
POTENTIAL_BYTES = 1 << 26  # Of a potential's file, once it is unpacked.
NESTING = 16
LABEL_CHARACTERS = 200
FORMULA_CHARACTERS, FORMULA_DEPTH = 2_000, 100
TABLE_POINTS = 200_000

PARTICLES = 10_000_000
SITES = 10_000_000
SPECIES = 16
MOLECULE_KINDS = 16
SITES_PER_MOLECULE = 1_000
DIMENSIONS = 1_000

STEPS = 1_000_000
MOVES = 10**12
SEED = 2**63 - 1  # The largest integer that TOML promises to hold.
SWEEP_RUNS = 100_000
TUNING_MOVES = 200  # The shortest warm-up in which "auto" settings can be found.

ORDER_PARAMETERS, BIASES = 16, 2
DEGREE = 20
INSERTIONS = 10**9

EDGE_SIGMAS = 1e6
SITES_PER_CUBIC_SIGMA = 10.0  # Seven times close packing.
MAGNITUDE = 1e12  # In reduced units, a value lies between the reciprocal of this and this.

BYTES_PER_SITE = 750
BYTES_PER_SITE_AND_THREAD = 50
