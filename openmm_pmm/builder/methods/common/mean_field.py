"""The Hartree-Fock or Kohn-Sham reference."""

from typing import Any

from pyscf import df, dft, scf

from ....errors import SimulationError
from ....units import Array
from ...embedding.point_charges import PointCharges
from ...level import Level

# Excitation energies are first order in the orbital gradient, and are differentiated numerically.
_ENERGY_TOLERANCE, _GRADIENT_TOLERANCE = 1e-9, 1e-6


def make_mean_field(molecule: Any, level: Level, embedding: PointCharges | None = None) -> Any:
    """PySCF's SCF object, not yet run: restricted for a closed shell, and unrestricted otherwise."""
    if level.xc is None or level.xc.lower() == "hf":
        field = (scf.uhf.UHF if level.spin else scf.hf.RHF)(molecule)
    else:
        field = (dft.UKS if level.spin else dft.RKS)(molecule, xc=level.xc)
        field.grids.level = level.grid
    if level.fits_density(molecule.nao):
        field = field.density_fit(df.make_auxbasis(molecule))
    field.chkfile = None
    field.conv_tol, field.conv_tol_grad, field.max_cycle = _ENERGY_TOLERANCE, _GRADIENT_TOLERANCE, 100
    if embedding is not None:
        matrix, energy = embedding.operator(molecule)
        core, nuclei = field.get_hcore() + matrix, field.energy_nuc() + energy
        field.get_hcore = lambda *_: core
        field.energy_nuc = lambda: nuclei
    return field


def converge(field: Any, density: Array | None = None) -> Any:
    """Run an SCF object from a density over atomic orbitals, with a second-order solver in reserve."""
    field.kernel(dm0=density)
    if not field.converged:
        careful = field.newton()
        careful.conv_tol_grad, careful.max_cycle = 10 * _GRADIENT_TOLERANCE, 50
        careful.kernel(field.mo_coeff, field.mo_occ)
        for name in ("converged", "e_tot", "mo_coeff", "mo_energy", "mo_occ"):
            setattr(field, name, getattr(careful, name))
    if not field.converged:
        raise SimulationError("the SCF did not converge; check the geometry, the charge and the spin")
    return field
