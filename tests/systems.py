"""Small models and Systems that the tests share."""

from types import SimpleNamespace

import numpy as np
import openmm
from openmm import NonbondedForce
from scipy.spatial.transform import Rotation

from openmm_pmm import Model, QuantumCenter
from openmm_pmm.model.vibronic_coupling import VibronicCouplingSurface

PLATFORMS = ["reference", "cpu"]
CUBIC = 1.9 * np.eye(3)
TRICLINIC = np.array([[2.1, 0, 0], [0.7, 1.98, 0], [-0.7, 0.99, 1.75]])

SYMBOLS = ["C", "O", "H", "H"]
GEOMETRY = np.array([[0, 0, 0], [0.121, 0, 0], [-0.058, 0.094, 0.01], [-0.058, -0.094, 0.02]])
MASSES = np.array([12.011, 15.999, 1.008, 1.008])


def symmetric(array, axis=0):
    return (array + array.swapaxes(axis, axis + 1)) / 2


def charge_matrices(rng, atoms, states, total=0.0):
    charges = symmetric(rng.normal(0, 0.2, (atoms, states, states)), 1)
    return charges - charges.mean(axis=0) + total / atoms * np.eye(states)


def vibronic_surface(rng, states=3, spacing=60.0):
    """Six random modes of formaldehyde's atoms, with linear and quadratic couplings."""
    centered = GEOMETRY - MASSES @ GEOMETRY / MASSES.sum()
    motions = [np.tile(axis, (4, 1)) for axis in np.eye(3)] + [np.cross(axis, centered) for axis in np.eye(3)]
    rigid = np.array([(motion * np.sqrt(MASSES)[:, None]).ravel() for motion in motions])
    modes = np.linalg.svd(rigid)[2][6:].T
    return VibronicCouplingSurface(
        GEOMETRY,
        MASSES,
        np.linspace(14, 30, 6),
        modes,
        np.diag(spacing * np.arange(states)),
        symmetric(rng.normal(0, 6, (states, states, 6))),
        [(0, 1, 0, 1), (1, 1, 2, 2), (0, 0, 3, 4)],
        [0.5, -1.0, 0.7],
    )


def toy_model(kind="charges", flexible=True, total=0.0, states=3, spacing=60.0):
    """Formaldehyde's atoms with random matrices. Kinds: charges, atomic, and the molecular expansions."""
    rng = np.random.default_rng(7)
    surface = vibronic_surface(rng, states, spacing)
    charges = charge_matrices(rng, 4, states, total)
    dipoles = symmetric(rng.normal(0, 0.01, (4, states, states, 3)), 1)
    quadrupoles = symmetric(symmetric(rng.normal(0, 0.001, (4, states, states, 3, 3)), 1), 3)
    multipoles = {
        "charges": {"charges": charges},
        "atomic": {"charges": charges, "dipoles": dipoles, "quadrupoles": quadrupoles},
        "dipole": {"dipoles": 3 * dipoles[0], "charge": total},
        "quadrupole": {"dipoles": 3 * dipoles[0], "quadrupoles": quadrupoles[0], "charge": total},
        "charges+dipole": {"charges": charges, "dipoles": dipoles[0], "expansion": "charges+dipole"},
    }[kind]
    return Model(SYMBOLS, GEOMETRY, surface if flexible else surface.constant, masses=MASSES, **multipoles)


def toy_system(model, method=NonbondedForce.PME, box=CUBIC, ions=(), four_site=False, waters=40, seed=3):
    """A toy model, first in the System, among a few rigid waters and ions on a grid."""
    rng = np.random.default_rng(seed)
    system, nonbonded, bonds = openmm.System(), NonbondedForce(), openmm.HarmonicBondForce()
    system.setDefaultPeriodicBoxVectors(*box)
    nonbonded.setNonbondedMethod(method)
    nonbonded.setCutoffDistance(0.85)
    nonbonded.setEwaldErrorTolerance(1e-6)
    positions = []

    def add(position, mass, charge, sigma=0.1, epsilon=0.0):
        positions.append(position)
        nonbonded.addParticle(charge, sigma, epsilon)
        return system.addParticle(mass)

    def exclude(particles):
        for k, i in enumerate(particles):
            for j in particles[:k]:
                nonbonded.addException(i, j, 0, 0.1, 0)

    middle = box.sum(axis=0) / 2
    center = Rotation.random(rng=rng).apply(GEOMETRY + rng.normal(0, 0.003, (4, 3))) + middle
    charges = np.array([0.3, -0.4, 0.05, 0.05]) + model.charge / 4
    exclude([add(center[i], MASSES[i], charges[i], 0.32 if i < 2 else 0.25, 0.4) for i in range(4)])
    for i in range(4):
        for j in range(i):
            bonds.addBond(i, j, np.linalg.norm(GEOMETRY[i] - GEOMETRY[j]), 2e5)

    grid = [point @ box / 5 + middle for point in np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1).T if point.any()]
    points = iter(rng.permutation(grid))
    for charge in ions:
        add(next(points), 22.99, charge, 0.3, 0.4)
    for _ in range(waters):
        shape = [[0, 0, 0], [0.058588, 0.075695, 0], [0.058588, -0.075695, 0], [0.0117176, 0, 0]]
        o, h1, h2, m = Rotation.random(rng=rng).apply(shape) + next(points)
        water = [
            add(o, 15.999, 0 if four_site else -0.834, 0.315, 0.636),
            add(h1, 1.008, 0.417),
            add(h2, 1.008, 0.417),
        ]
        for (i, j), length in {
            (0, 1): np.linalg.norm(h1 - o),
            (0, 2): np.linalg.norm(h2 - o),
            (1, 2): 0.15139,
        }.items():
            system.addConstraint(water[i], water[j], round(length, 9))
        if four_site:
            water.append(add(m, 0, -0.834))
            system.setVirtualSite(water[3], openmm.ThreeParticleAverageSite(*water[:3], 0.8, 0.1, 0.1))
        exclude(water)
    system.addForce(nonbonded)
    system.addForce(bonds)
    return SimpleNamespace(
        system=system,
        nonbonded=nonbonded,
        positions=np.array(positions),
        center=QuantumCenter(model, range(4)),
        box=box,
    )


def make_context(system, positions, integrator=None, platform="Reference"):
    integrator = integrator or openmm.VerletIntegrator(0.0005)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName(platform))
    context.setPositions(positions)
    return context


def potential_energy(context, positions=None):
    if positions is not None:
        context.setPositions(positions)
        context.computeVirtualSites()
    return context.getState(energy=True).getPotentialEnergy()._value


def total_energy(context):
    state = context.getState(energy=True)
    return (state.getPotentialEnergy() + state.getKineticEnergy())._value


def central_differences(function, positions, particles, step=1e-5):
    """The derivative of function(positions) on some particles, with the axes (particle, xyz) first."""

    def derivative(particle, axis):
        shift = np.zeros_like(positions)
        shift[particle, axis] = step
        return (function(positions + shift) - function(positions - shift)) / (2 * step)

    return np.array([[derivative(particle, axis) for axis in range(3)] for particle in particles])


def hop_arguments(folder):
    """Write a small System with close states as XML; returns the options with which `hop` runs it."""
    folder.mkdir()
    toy = toy_system(toy_model(spacing=15.0), NonbondedForce.NoCutoff, waters=6)
    toy.center.model.save(folder / "model.h5")
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(toy.system))
    state = make_context(toy.system, toy.positions).getState(positions=True)
    (folder / "state.xml").write_text(openmm.XmlSerializer.serialize(state))
    paths = {"--top": "system.xml", "--coords": "state.xml", "--model": "model.h5", "--out": "run"}
    return {flag: folder / name for flag, name in paths.items()} | {
        "--atoms": "1-4",
        "--time": "50fs",
        "--seed": 1,
    }


def write_restart(path, positions, box=None):
    """Write positions in nm as an Amber restart, with a cubic box of this edge if one is given."""
    numbers = [f"{10 * x:12.7f}" for x in np.ravel(positions)]
    rows = ["".join(numbers[start : start + 6]) for start in range(0, len(numbers), 6)]
    cell = [f"{10 * box:12.7f}" * 3 + f"{90:12.7f}" * 3] if box else []
    path.write_text("\n".join(["title", f"{len(positions):6}", *rows, *cell, ""]))
    return path


def spring(stiffness, masses=(1, 19)):
    """HF as a harmonic oscillator."""

    def surface(x):
        length = np.linalg.norm(x[1] - x[0])
        slope = stiffness * (length - 0.1) * (x[1] - x[0]) / length
        return np.array([[stiffness * (length - 0.1) ** 2 / 2]]), np.array([[[-slope, slope]]])

    return Model("HF", [[0, 0, 0], [0, 0.1, 0]], surface, masses=masses)
