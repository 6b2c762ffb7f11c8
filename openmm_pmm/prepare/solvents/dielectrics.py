"""The refractive index and the dielectric constant that a solvent's parameters imply."""

import numpy as np
import openmm
from openmm import app

from ...core.environment import Environment
from ...errors import InputError
from ...excitons.polarization.induction import InducedDipoles
from ...excitons.polarization.sites import PolarizableSites, Polarization
from ...geometry.molecules import centroids, molecule_sums
from ...units import BOLTZMANN, COULOMB
from .catalog import Solvent
from .liquid import read_liquid

_TEMPERATURE = 298.15
# So many of the box's molecules are solved, this far apart in nm.
_SAMPLE, _SPACING = 64, 10.0


def onsager_factor(dielectric: float) -> float:
    """f = (eps - 1) / (2 eps + 1). A dipole mu in a cavity of radius a feels the reaction field 2 f mu / a^3."""
    return (dielectric - 1) / (2 * dielectric + 1)


def refractive_index(solvent: Solvent) -> float:
    """The index that the polarizabilities of the solvent's lone molecules give in its box, by Lorentz-Lorenz."""
    liquid = read_liquid(solvent)
    sample = np.random.default_rng(0).permutation(liquid.labels.max() + 1)[:_SAMPLE]
    atoms, owners = liquid.atoms_of(sample)
    liquid.add_molecules(sample, app.Topology(), system := _empty_system())
    sites = PolarizableSites(Polarization(), Environment.from_system(system), [])
    places = _SPACING * np.array(np.unravel_index(owners, (_SAMPLE, 4, 4))).T
    points = (liquid.positions[atoms] + places)[sites.particles]
    if not len(points):
        raise InputError(f"no atom of {solvent.name} has a known polarizability")
    solver = InducedDipoles(points, sites.polarizabilities, sites.labels, sites.damping)
    dipoles = solver.solve(np.repeat(np.eye(3)[..., None], len(points), axis=2), 1e-4)[0]
    volume = np.linalg.det(liquid.box) * liquid.masses[atoms].sum() / liquid.masses.sum()
    ratio = 4 * np.pi / 3 * np.einsum("xxs", dipoles).sum() / 3 / volume
    return float(np.sqrt((1 + 2 * ratio) / (1 - ratio)))


def _empty_system() -> openmm.System:
    system = openmm.System()
    system.addForce(openmm.NonbondedForce())
    return system


def uncorrelated_dielectric(solvent: Solvent) -> float:
    """The dielectric constant of the force field's molecular dipoles, by Onsager's equation for rigid dipoles."""
    liquid = read_liquid(solvent)
    arms = liquid.positions - centroids(liquid.positions, liquid.labels)[liquid.labels]
    squares = (molecule_sums(liquid.charges[:, None] * arms, liquid.labels) ** 2).sum()
    # (eps - 1) (2 eps + 1) / eps = 4 pi sum mu^2 / V k T
    linear = 1 + 4 * np.pi * COULOMB * squares / (np.linalg.det(liquid.box) * BOLTZMANN * _TEMPERATURE)
    return float(linear + np.sqrt(linear**2 + 8)) / 4


def missing_reaction_field(solvent: Solvent, index: float) -> float:
    """The equilibrium reaction field that the fixed charges lack, as a part from 0 to 1 of the electronic one.

    An unknown dielectric constant of the force field is the larger of two estimates: that of its uncorrelated
    dipoles, and the measured one over n^2. An unknown measured one is n^2 times the force field's.
    """
    measured, own, optical = solvent.dielectric_constant, solvent.force_field_dielectric, index**2
    if own is None:
        own = max(uncorrelated_dielectric(solvent), (measured or 1) / optical)
    lacking = onsager_factor(measured or optical * own) - onsager_factor(own)
    return float(np.clip(lacking / onsager_factor(optical), 0, 1)) if optical > 1 else 0.0
