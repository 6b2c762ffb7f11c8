"""Vibronic states and spectra in the environment (Amadei et al., J. Chem. Phys. 122, 124506, 2005)."""

from ..model.scan import Scan
from .curves import Curves, isolated_curves, perturbed_curves
from .levels import Levels, solve_levels
from .lines import Vibronic
from .progression import franck_condon

__all__ = [
    "Curves",
    "Levels",
    "Scan",
    "Vibronic",
    "franck_condon",
    "isolated_curves",
    "perturbed_curves",
    "solve_levels",
]
