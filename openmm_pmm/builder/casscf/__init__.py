"""State-averaged CASSCF, made for many nearby geometries of one molecule. Needs PySCF."""

from .active_space import ActiveSpace
from .solver import Casscf, ConvergenceError, Orbitals, Solution

__all__ = ["ActiveSpace", "Casscf", "ConvergenceError", "Orbitals", "Solution"]
