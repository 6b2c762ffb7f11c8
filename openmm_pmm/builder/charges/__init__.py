"""Atomic charges of state and transition densities, and their errors."""

from .schemes import FIT_SHELLS, charge_matrices, esp_charges, shell_points

__all__ = ["FIT_SHELLS", "charge_matrices", "esp_charges", "shell_points"]
