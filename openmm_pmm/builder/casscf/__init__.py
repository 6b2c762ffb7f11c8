"""State-averaged CASSCF, made for many nearby geometries of one molecule. Needs PySCF."""

from openmm_pmm.builder.casscf.active_space import ActiveSpace
from openmm_pmm.builder.casscf.solver import Casscf, ConvergenceError, Orbitals, Solution

__all__ = ["ActiveSpace", "Casscf", "ConvergenceError", "Orbitals", "Solution"]
