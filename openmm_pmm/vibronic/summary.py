"""The wells of a frame's curves, as a row of a log and as a table to read."""

import numpy as np

from ..model.model import Model
from ..storage.tables import Columns
from ..units import ANGSTROM, DEBYE, WAVENUMBER
from .curves import Curves, isolated_curves
from .perturbation import prepared


def well_columns(model: Model) -> Columns:
    """The columns of `well_row`."""
    states, unit = range(model.num_states), prepared(model).scan.unit
    names = [
        *(f"minimum {i} ({unit})" for i in states),
        *(f"force constant {i} (kJ/mol/{unit}^2)" for i in states),
        *(f"frequency {i} (cm-1)" for i in states),
        *(f"adiabatic energy {i} (kJ/mol)" for i in states[1:]),
    ]
    return [(name, float) for name in names]


def well_row(curves: Curves) -> list[float]:
    """Every state's minimum, force constant, harmonic frequency and adiabatic excitation energy."""
    quanta, terms = curves.frequencies / WAVENUMBER, curves.adiabatic_energies[1:]
    return np.concatenate([curves.minima, curves.force_constants, quanta, terms]).tolist()


def well_table(model: Model) -> str:
    """The isolated molecule's spectroscopic constants, and how many levels the scan holds of each state."""
    curves, is_distance = isolated_curves(model), prepared(model).scan.unit == "nm"
    size, unit = (ANGSTROM, "angstrom") if is_distance else (np.radians(1), "degrees")
    header = "state", f"minimum ({unit})", "Te (cm-1)", "we (cm-1)", "dipole (D)", "levels"
    lines = ["{:>7}{:>21}{:>12}{:>12}{:>12}{:>8}".format(*header)]
    for state in range(model.num_states):
        if not curves.has_minimum[state]:
            lines.append(f"{state:7}{'outside the scan':>21}")
            continue
        term, quantum = curves.adiabatic_energies[state] / WAVENUMBER, curves.frequencies[state] / WAVENUMBER
        dipole = np.linalg.norm(curves.permanent_dipole(state)) / DEBYE
        lines.append(
            f"{state:7}{curves.minima[state] / size:21.4f}{term:12.0f}{quantum:12.1f}{dipole:12.3f}"
            f"{len(curves.levels(state).energies):8}"
        )
    return "\n".join(lines)
