"""Two-level rods, alone or in water, for the tests of excitons."""

from types import SimpleNamespace

import numpy as np
import openmm
from polarizable import water_cluster

from openmm_pmm import Model, QuantumCenter

X, Y, Z = np.eye(3)
GAP, DIPOLE = 300.0, 0.05


def rod(gap=GAP, ground=0.0, excited=0.0):
    """N2's atoms, with a transition dipole of DIPOLE along the bond, and these charges on the second atom."""
    charges = np.array([[ground, DIPOLE / 0.1], [DIPOLE / 0.1, excited]])
    return Model("NN", [[-0.05, 0, 0], [0.05, 0, 0]], np.diag([0, gap]), [-charges, charges])


def rods(places, directions, models=None, box=None, waters=0, hydrogen=1.008):
    """Uncharged rods, first in a System, then waters with TIP3P's charges and a bond for each side."""
    models = models or [rod()] * len(places)
    ends = np.array([[-0.05], [0.05]])
    positions = np.vstack([place + ends * way for place, way in zip(places, directions, strict=True)])
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    for _ in positions:
        system.addParticle(14.007)
        nonbonded.addParticle(0, 0.3, 0.2)
    bonds = [(i, i + 1, 0.1) for i in range(0, len(positions), 2)]
    for _ in range(waters):
        o = system.addParticle(15.999 - 2 * (hydrogen - 1.008))
        nonbonded.addParticle(-0.834, 0.315, 0.636)
        for _ in range(2):
            system.addParticle(hydrogen)
            nonbonded.addParticle(0.417, 0.1, 0)
        bonds += [(o, o + 1, 0.09572), (o, o + 2, 0.09572), (o + 1, o + 2, 0.15139)]
    for i, j, length in bonds:
        system.addConstraint(i, j, length)
        nonbonded.addException(i, j, 0, 0.1, 0)
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
        nonbonded.setNonbondedMethod(openmm.NonbondedForce.PME)
        nonbonded.setCutoffDistance(0.8)
    system.addForce(nonbonded)
    centers = [QuantumCenter(model, [2 * k, 2 * k + 1]) for k, model in enumerate(models)]
    if waters:
        positions = np.vstack([positions, water_cluster(waters, positions)])
    return SimpleNamespace(system=system, centers=centers, positions=positions, nonbonded=nonbonded)
