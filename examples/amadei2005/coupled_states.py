"""How much it costs to give each state its own curve, although the field couples A to I and D where they cross.

For frames of CO in water, the lines of the A pair are compared with those of all ten states coupled together
by the field, from one dense matrix over states and bond lengths. Writes results/coupled.csv.
"""

import numpy as np
import openmm
from compare import MODEL, VACUUM, write
from scipy.linalg import block_diag, toeplitz
from simulate import RUNS

from openmm_pmm import Evaluator, QuantumCenter
from openmm_pmm.formats.trajectory import Trajectory
from openmm_pmm.units import HBAR, WAVENUMBER
from openmm_pmm.vibronic import perturbed_curves
from openmm_pmm.vibronic.interpolation import local_polynomials
from openmm_pmm.vibronic.perturbation import prepared

FRAMES, LEVELS, POINTS = 20, 5, 36
# Half the distance between two lines of the progression.
WINDOW = 700 * WAVENUMBER


def coupled_lines(states):
    """Energies and squared dipoles from the lowest level, in the sinc basis and the vacuum's states."""
    grid, step = np.linspace(*VACUUM.values[[0, -1]], POINTS, retstep=True)
    weights, n, k = local_polynomials(VACUUM.values)(grid), MODEL.num_states, np.arange(1, POINTS)
    matrices = prepared(MODEL).matrices(states.hamiltonian)[0] - VACUUM.energies.min() * np.eye(n)
    potential = VACUUM.vectors.swapaxes(1, 2) @ matrices @ VACUUM.vectors
    kinetic = toeplitz(np.append(np.pi**2 / 6, (-1.0) ** k / k**2)) * HBAR**2 / (VACUUM.mass * step**2)
    matrix = block_diag(*np.tensordot(weights, potential, 1)) + np.kron(kinetic, np.eye(n))
    energies, vectors = np.linalg.eigh(matrix)
    dipoles = np.tensordot(weights, np.stack([VACUUM.dipoles(i) for i in range(n)], axis=1), 1)
    excited = np.einsum("pabx,pb->pax", dipoles, vectors[:, 0].reshape(POINTS, n)).reshape(-1, 3)
    return energies - energies[0], ((vectors.T @ excited) ** 2).sum(axis=1)


def differences(states):
    """For each level of the pair, our mean position less the coupled one, and the ratio of the intensities."""
    curves, (energies, squares) = perturbed_curves(states), coupled_lines(states)
    own = np.array([curves.levels(i, LEVELS).energies - curves.levels(0).energies[0] for i in (1, 2)])
    strengths = np.array([(curves.transition_dipoles(0, i)[0, :LEVELS] ** 2).sum(axis=1) for i in (1, 2)])
    centers = np.average(own, axis=0, weights=strengths)
    near = (np.abs(energies - centers[:, None]) < WINDOW) * squares
    totals = near.sum(axis=1)
    return (centers - near @ energies / totals) / WAVENUMBER, strengths.sum(axis=0) / totals


if __name__ == "__main__":
    system = openmm.XmlSerializer.deserialize((RUNS / "water-300.xml").read_text())
    evaluator, run = Evaluator(QuantumCenter(MODEL, [0, 1]), system), Trajectory(RUNS / "water-300.dcd")
    frames = (run[index] for index in range(0, len(run), len(run) // FRAMES))
    shifts, ratios = np.swapaxes([differences(evaluator(*frame[:2])) for frame in frames], 0, 1)
    header = "v", "position: median error (cm-1)", "position: RMS error (cm-1)", "intensity: RMS error (%)"
    errors = (
        np.median(np.abs(shifts), axis=0),
        *np.sqrt(np.mean([shifts**2, (100 * ratios - 100) ** 2], axis=1)),
    )
    write("coupled.csv", [header, *([v, *(f"{error[v]:.1f}" for error in errors)] for v in range(LEVELS))])
