"""Diatomic models with a scan in closed form."""

import numpy as np
import openmm

from openmm_pmm import Evaluator, Model, QuantumCenter
from openmm_pmm.units import HBAR, WAVENUMBER
from openmm_pmm.vibronic import Scan

MASSES = np.array([12.011, 15.999])
MASS, BOND, QUANTUM = MASSES.prod() / MASSES.sum(), 0.12, 1600 * WAVENUMBER
STIFFNESS, LENGTH = MASS * (QUANTUM / HBAR) ** 2, HBAR / np.sqrt(MASS * QUANTUM)
VALUES = np.linspace(0.085, 0.175, 19)


def well(r, shift=0.0):
    """A parabola whose minimum lies `shift` zero-point amplitudes beyond the bond length."""
    return STIFFNESS / 2 * (r - BOND - shift * LENGTH) ** 2


def diatomic(point, values=VALUES):
    """A molecule along z; `point(r)` gives the keyword arguments of its Model."""

    def at(r):
        return Model(
            "CO", np.outer([-MASSES[1], MASSES[0]], [0, 0, r]) / MASSES.sum(), masses=MASSES, **point(r)
        )

    return Scan.from_models((0, 1), values, [at(r) for r in values]).attached_to(at(BOND))


def displaced(shift=2.0, transition=lambda r: 0.02, slope=0.5, values=VALUES):
    """Two parabolas 600 kJ/mol apart, with a transition dipole along x and a permanent one along z."""

    def point(r):
        dipoles = np.zeros((2, 2, 3))
        dipoles[0, 1, 0] = dipoles[1, 0, 0] = transition(r)
        dipoles[0, 0, 2] = slope * (r - BOND)
        return {"hamiltonian": np.diag([well(r), 600 + well(r, shift)]), "dipoles": dipoles}

    return diatomic(point, values)


def among_charges(model, charges=(), places=(), atoms=None):
    """The model's eigenstates among point charges, without a box."""
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    for mass, charge in [*((mass, 0) for mass in model.masses), *((1, charge) for charge in charges)]:
        system.addParticle(mass)
        nonbonded.addParticle(charge, 0.1, 0)
    system.addForce(nonbonded)
    positions = np.vstack([model.geometry if atoms is None else atoms, np.reshape(places, (-1, 3))])
    return Evaluator(QuantumCenter(model, range(model.num_atoms)), system)(positions)
