"""The couplings of the stacked dimer in vacuum: python couplings.py SCRATCH/vacuum.npz"""

import sys

import numpy as np
from bright_state import stored_states
from common import stacked, write_table
from pyscf import gto

from openmm_pmm import load_model
from openmm_pmm.builder.charges import charge_matrices
from openmm_pmm.builder.embedding.density_fields import DensityFit
from openmm_pmm.excitons import screened_coupling
from openmm_pmm.units import ANGSTROM, BOHR, COULOMB, HARTREE, WAVENUMBER

PAPER = {3.5: 1642, 7.0: 571}


def density_couplings(states, distances):
    """The Coulomb interaction of the two transition densities, in an auxiliary basis, in kJ/mol."""
    fit = DensityFit(states.molecule)
    weights, auxiliary = fit.coefficients(states.densities[:1, 1])[0], fit.auxiliary
    moved = [
        auxiliary.set_geom_(auxiliary.atom_coords() + [0, 0, distance / BOHR], "bohr", inplace=False)
        for distance in distances
    ]
    fitted = np.array([weights @ gto.intor_cross("int2c2e", auxiliary, other) @ weights for other in moved])
    return HARTREE * fitted


model, states = load_model("pdi"), stored_states(sys.argv[1])
dipole = np.linalg.norm(model.dipoles[0, 1])
distances = np.array([3.5, 5.0, 7.0, 10.0, 20.0, 40.0])
exact = density_couplings(states, distances * ANGSTROM)
rows, natural = [], charge_matrices(states, "natural")
for distance, density in zip(distances, exact, strict=True):
    atoms = stacked(model, distance * ANGSTROM)
    charges = [
        screened_coupling(*((x, q[:, 0, 1]) for x in atoms), [], [], []).direct
        for q in (model.charges, natural)
    ]
    values = np.array([density, *charges, COULOMB * dipole**2 / (distance * ANGSTROM) ** 3]) / WAVENUMBER
    rows.append([distance, PAPER.get(distance, ""), *(f"{value:.1f}" for value in values)])
header = ["distance (Å)", "paper", "transition densities", "ESP charges", "natural charges", "point dipoles"]
write_table("vacuum.md", "Couplings in vacuum, in 1/cm.", header, rows)
