"""PyMM's text files (Chen et al., 10.1021/acs.jctc.2c00767), in atomic units. See docs/from-pymm.md."""

from .center import PymmCenter, read_pymm
from .inputs import (
    GEOMETRY_UNITS,
    read_charge_list,
    read_dipoles,
    read_energies,
    read_geometry,
    read_state_charges,
)
from .tables import read_eigenvalues, read_eigenvectors

__all__ = [
    "GEOMETRY_UNITS",
    "PymmCenter",
    "read_charge_list",
    "read_dipoles",
    "read_eigenvalues",
    "read_eigenvectors",
    "read_energies",
    "read_geometry",
    "read_pymm",
    "read_state_charges",
]
