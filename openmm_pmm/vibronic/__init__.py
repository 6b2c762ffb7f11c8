"""Vibrational levels and vibronic spectra in the environment (Amadei et al., J. Chem. Phys. 122, 124506, 2005)."""

from .levels import Levels, solve_levels

__all__ = ["Levels", "solve_levels"]
