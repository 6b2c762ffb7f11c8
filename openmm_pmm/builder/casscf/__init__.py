"""State-averaged CASSCF, made for many nearby geometries of one molecule. Needs PySCF."""

from openmm_pmm.builder.casscf.active_space import ActiveSpace
from openmm_pmm.builder.casscf.solver import Casscf, ConvergenceError, Orbitals, Solution

__all__ = ["ActiveSpace", "Casscf", "ConvergenceError", "Orbitals", "Solution"]


def PointCharges(positions, charges):  # in bohr; for active_states.py until it passes its own
    from openmm_pmm.builder import embedding

    return embedding.PointCharges(positions * embedding.BOHR, charges)
