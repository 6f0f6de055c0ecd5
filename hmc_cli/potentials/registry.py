"""Every potential: its folder, and the `system.kind` that asks for it. The first is the default."""

POTENTIALS = {
    "lennard_jones": "lennard-jones",
    "pair": "pair",
    "coulomb": None,  # Any charge turns it on.
    "stillinger_weber": "stillinger-weber",
    "eam": "eam",
    "calculator": "ase",
    "harmonic": "harmonic",
}
