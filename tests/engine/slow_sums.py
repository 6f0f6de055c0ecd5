"""Ewald's sum and the sum over all triplets, in slow, obvious NumPy."""

import numpy as np
from scipy.special import erf, erfc

from hmc_cli.model.cell import Cell
from tests.engine.models import charged, nearest_image, without_cores


def slow_ewald(sites, charges, owners, box):
    """Energy and site forces, with conducting boundaries and a background. `sites` keep molecules whole."""
    cell = Cell(box)
    alpha, volume = 11 / cell.widths.min(), cell.volume
    separations = sites[:, None] - sites
    apart = owners[:, None] != owners
    separations = np.where(apart[..., None], nearest_image(separations, box), separations)
    r = np.linalg.norm(separations, axis=2) + np.eye(len(sites))
    products = np.outer(charges, charges) * (1 - np.eye(len(sites)))
    pair = np.where(apart, erfc(alpha * r), -erf(alpha * r)) / r
    slope = pair + 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))
    energy, forces = (
        np.sum(products * pair) / 2,
        np.einsum("ij,ijk->ik", products * slope / r**2, separations),
    )

    reach = np.ceil(11 * alpha * cell.edges / (2 * np.pi)).astype(int)
    waves = 2 * np.pi * (np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ np.linalg.inv(cell.vectors).T
    squares = (waves**2).sum(axis=1)
    waves = waves[: len(waves) // 2][squares[: len(waves) // 2] < (11 * alpha) ** 2]
    weights = 4 * np.pi / volume * np.exp(-(waves**2).sum(axis=1) / (4 * alpha**2)) / (waves**2).sum(axis=1)
    phases = np.exp(1j * sites @ waves.T)
    structure = charges @ phases
    energy += weights @ np.abs(structure) ** 2
    forces += 2 * charges[:, None] * ((phases * structure.conj()).imag * weights) @ waves
    background = np.pi * charges.sum() ** 2 / (2 * alpha**2 * volume)
    return energy - alpha / np.sqrt(np.pi) * charges @ charges - background, forces


def slow_of(simulation):
    model, state = simulation.parameters.system, simulation.state
    sites = simulation.system.site_positions(state).reshape(-1, 3)
    charges = np.array(model.charges)[model.site_species]
    energy, forces = slow_ewald(sites, charges, model.site_particles, state.box)
    on_particles = np.zeros((model.particles, 3))
    np.add.at(on_particles, model.site_particles, forces)
    return energy, on_particles, charges @ charges * (len(sites) / state.cell.volume) ** (1 / 3)


def only_charges(system, charges, **options):
    return charged(without_cores(system), charges, **options)


def all_triplets(term, sites, box):
    """Of one configuration, or of a stack of them."""
    separations = nearest_image(sites[..., None, :, :] - sites[..., None, :], box)
    same = np.eye(sites.shape[-2])
    r = np.linalg.norm(separations, axis=-1) + 9 * same
    gap = np.where(r < 1.8, r - 1.8, -1e-9)
    pairs = np.sum(term.A * (term.B * r**-term.p - r**-term.q) * np.exp(1 / gap), axis=(-2, -1)) / 2
    g, directions = np.exp(term.gamma / gap), separations / r[..., None]
    bends = (directions @ directions.swapaxes(-1, -2) - term.cos_theta) ** 2
    return pairs + term.lambda_ / 2 * np.einsum("...ij,...ik,...ijk,jk->...", g, g, bends, 1 - same)
