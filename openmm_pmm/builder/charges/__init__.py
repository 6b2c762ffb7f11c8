"""Atomic charges and multipoles of state and transition densities, and their errors."""

from .multipoles import fit_multipoles
from .schemes import charge_matrices, esp_charges
from .surface_points import FIT_SHELLS, shell_points

__all__ = ["FIT_SHELLS", "charge_matrices", "esp_charges", "fit_multipoles", "shell_points"]
