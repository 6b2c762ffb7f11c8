"""From the wavefunction of vacuum.py: the shipped model `pdi`, and the couplings of the stacked dimer in vacuum.

python monomer.py SCRATCH/vacuum.npz
"""

import sys
from dataclasses import replace

import numpy as np
from bright_state import LEVEL, electronic_states
from common import HERE, stacked, write_table
from pyscf import df, gto

from openmm_pmm.builder.build import rigid_model
from openmm_pmm.builder.charges import charge_matrices
from openmm_pmm.builder.density_fields import DensityFit, packed
from openmm_pmm.builder.molecule import make_molecule
from openmm_pmm.excitons import screened_coupling
from openmm_pmm.formats.xyz import read_xyz
from openmm_pmm.units import ANGSTROM, BOHR, COULOMB, DEBYE, EV, HARTREE, WAVENUMBER

PAPER = {3.5: 1642, 7.0: 571}


def density_couplings(states, distances):
    """The Coulomb interaction of the transition densities, in kJ/mol, and its error at the first distance.

    The densities are fitted. With one of them exact, twice the change is the error to first order.
    """
    fit, density = DensityFit(states.molecule), states.densities[:1, 1]
    weights, auxiliary = fit.coefficients(density)[0], fit.auxiliary
    del fit
    moved = [
        auxiliary.set_geom_(auxiliary.atom_coords() + [0, 0, distance / BOHR], "bohr", inplace=False)
        for distance in distances
    ]
    fitted = np.array([weights @ gto.intor_cross("int2c2e", auxiliary, other) @ weights for other in moved])
    mixed = packed(density)[0] @ df.incore.aux_e2(states.molecule, moved[0], aosym="s2ij") @ weights
    return HARTREE * fitted, 2 * HARTREE * (fitted[0] - mixed)


monomer, stored = read_xyz(HERE / "pdi.xyz"), np.load(sys.argv[1])
molecule = make_molecule(monomer.symbols, monomer.positions, LEVEL)
states = electronic_states(molecule, stored["orbitals"], stored["energy"], stored["amplitudes"])
model = rigid_model(states, LEVEL, "esp")
model = replace(
    model,
    state_names=("S0", "S1"),
    force_field=replace(model.force_field, residue="PDI"),
    provenance={**model.provenance, "geometry": "GFN2-xTB, D2h", "states": "adiabatic"},
)
model.save(HERE.parents[1] / "openmm_pmm" / "formats" / "models" / "pdi.h5", overwrite=True)
dipole = np.linalg.norm(model.dipoles[0, 1])
print(
    f"{model.hamiltonian[1, 1] / EV:.3f} eV, {dipole / DEBYE:.2f} debye\n{model.provenance['quality']}",
    flush=True,
)

distances = np.array([3.5, 5.0, 7.0, 10.0, 20.0, 40.0])
exact, error = density_couplings(states, distances * ANGSTROM)
print(f"error of the density fit at {distances[0]} angstrom: {error / WAVENUMBER:.2f} 1/cm")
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
