"""The cost and the smoothness of a Shepard surface of 1,500 second-order points, 21 atoms and 3 states.

The points lie along hopping trajectories of pHBI, and take their derivatives from its analytic surface. The
timed geometries are the successive steps of other trajectories. Making the points takes about a minute.
"""

import time
from dataclasses import replace

import numpy as np
from timing import interleaved, ratio
from tqdm import tqdm

from openmm_pmm import load_model
from openmm_pmm.builder.growth.sampling import Trajectories
from openmm_pmm.builder.growth.settings import GrowthSettings
from openmm_pmm.geometry.elements import covalent_bonds
from openmm_pmm.geometry.internal_coordinates import InternalCoordinates
from openmm_pmm.geometry.symmetry import SymmetryOperation, equivalent_atom_exchanges
from openmm_pmm.model.shepard.expansions import TaylorExpansions, default_coordinates, differentiate
from openmm_pmm.model.shepard.surface import ShepardSurface
from openmm_pmm.units import EV, FEMTOSECOND

TRAJECTORIES, POINTS_EACH, STRIDE = 30, 50, 10
SETTINGS = GrowthSettings(state=1, step=1 * FEMTOSECOND)
UPPER = np.triu_indices(3)


def interpolate(model, geometries):
    """One point at a time, since all Cartesian Hessians together would take 0.4 GB."""
    bonds = covalent_bonds(model.symbols, model.geometry)
    coordinates = InternalCoordinates(default_coordinates(bonds, model.geometry))

    def gradient(positions):
        return model.surface(positions)[1][UPPER].reshape(6, -1)

    derivatives = (
        (gradient(x), differentiate(gradient, x)) for x in tqdm(geometries, "points", disable=None)
    )
    values = np.array([model.surface(x)[0][UPPER] for x in geometries])
    (ring_flip,) = equivalent_atom_exchanges(model.symbols, bonds)
    symmetry = [
        SymmetryOperation(ring_flip, [-1, 1, 1]),
        SymmetryOperation(range(21), [1, 1, 1], mirror=True),
    ]
    expansions = TaylorExpansions.from_cartesian(np.array(geometries), values, derivatives, coordinates)
    return ShepardSurface(expansions, symmetry)


def energy_spread(model, positions, step):
    """The standard deviation of the total energy, in kJ/mol, over 100 fs of velocity Verlet on S1."""

    def state(x):
        matrix, gradient = model.surface(x)
        energies, vectors = np.linalg.eigh(matrix)
        return energies[1], -np.einsum("i,j,ijax->ax", vectors[:, 1], vectors[:, 1], gradient) / masses

    masses, velocities, totals = model.masses[:, None], np.zeros_like(positions), []
    acceleration = state(positions)[1]
    for _ in range(round(100 * FEMTOSECOND / step)):
        velocities += step / 2 * acceleration
        positions = positions + step * velocities
        energy, acceleration = state(positions)
        velocities += step / 2 * acceleration
        totals.append(energy + (masses * velocities**2).sum() / 2)
    return np.std(totals)


def prepare(model):
    """The surface, and the geometries at which it is timed."""
    trajectories, rng = Trajectories(model, SETTINGS), np.random.default_rng(1)
    surface = interpolate(
        model, [x for _ in range(TRAJECTORIES) for x in trajectories.run(rng, [STRIDE] * POINTS_EACH)]
    )
    path = [
        x
        for _ in range(6)
        for x in trajectories.run(rng, [rng.integers(STRIDE * POINTS_EACH - 50)] + [1] * 49)
    ]
    return surface, path


def measure(model, surface, path):
    counts = [len(surface.neighbors(x).points) for x in path]
    gaps = [np.diff(np.linalg.eigvalsh([surface(x)[0], model.surface(x)[0]]))[:, 0] for x in path]
    print(f"{surface}\nimages that count: mean {np.mean(counts):.0f}, most {max(counts)}")
    print(f"RMS error of the S1-S0 gap: {np.sqrt(np.mean(np.diff(gaps) ** 2)) / EV:.3f} eV")

    times = interleaved(
        {
            "Shepard": lambda: [surface(x) for x in path],
            "analytic": lambda: [model.surface(x) for x in path],
        },
        rounds=5,
    )
    start = time.process_time()
    for x in path:
        surface(x)
    print(f"CPU time a call: {(time.process_time() - start) / len(path) * 1e3:.2f} ms")
    print(f"wall time a call, best round: {times['Shepard'].min() / len(path) * 1e3:.2f} ms")
    print(f"time over the analytic surface's: {ratio(times['Shepard'], times['analytic'])}")

    # On a smooth surface Verlet's error falls fourfold when the step is halved; jumps would not fall at all.
    for step in (0.5, 0.25, 0.125):
        spread = energy_spread(replace(model, hamiltonian=surface), path[-1], step * FEMTOSECOND)
        print(f"spread of the total energy at {step} fs: {spread:.4f} kJ/mol")


if __name__ == "__main__":
    phbi = load_model("phbi-analytic")
    measure(phbi, *prepare(phbi))
