"""Each excited state's name, such as nπ*, and its main orbitals."""

from typing import Any

import numpy as np

from ...model.state_labels import StateCharacter
from ...units import ANGSTROM, BOHR, Array
from ..methods.common.electronic_states import ElectronicStates
from .transitions import Transition, transitions
from .valence import ValenceSpace

# The pairs of transition orbitals with this much of the first one's weight give the name.
_MAIN_PAIR = 0.7
# Lone pairs spread into the bonds beside them, so a hole with this share of lone pairs is one.
_LONE_PAIR = 0.45
# A Rydberg orbital has this share beyond the valence space, and is wider than its hole by this, in quadrature.
_BEYOND_VALENCE, _RYDBERG_RADIUS = 0.6, 2.0 * ANGSTROM
# Charge transfer moves the electron's centre further than this.
_CHARGE_TRANSFER = 2.0 * ANGSTROM
_LEAST_WEIGHT = 0.1


def state_characters(states: ElectronicStates) -> list[StateCharacter]:
    """One for each excited state of adiabatic `states`."""
    try:
        valence = ValenceSpace(states.molecule)
    except RuntimeError:  # PySCF has no free atom of the heaviest elements
        valence = None
    return [
        StateCharacter(_name(states.molecule, valence, found) if valence else "", _main_orbitals(found))
        for found in transitions(states)
    ]


def _name(molecule: Any, valence: ValenceSpace, transition: Transition) -> str:
    main = transition.weights >= _MAIN_PAIR * transition.weights[0]
    holes, particles = transition.holes[:, main], transition.particles[:, main]
    weights = transition.weights[main] / max(transition.weights[main].sum(), 1e-30)
    left, reached = valence.shares(holes, weights), valence.shares(particles, weights)
    start = max("πdσ", key=lambda kind: left[kind] + left["n"] * (kind == "σ"))
    if start == "σ" and left["n"] > _LONE_PAIR * (left["n"] + left["σ"]):
        start = "n"
    end = max("πdnσ", key=lambda kind: reached[kind])
    centres, spreads = zip(*(_extent(molecule, part, weights) for part in (holes, particles)), strict=True)
    if reached["beyond"] > _BEYOND_VALENCE and spreads[1] - spreads[0] > _RYDBERG_RADIUS**2:
        name = f"{start}-Rydberg"
    else:
        name = start + end + "*" * (end in "πσ")
        name += ", charge transfer" * bool(np.linalg.norm(centres[1] - centres[0]) > _CHARGE_TRANSFER)
    return name + ", double" * bool(transition.is_double)


def _extent(molecule: Any, orbitals: Array, weights: Array) -> tuple[Array, float]:
    """The centre of the orbitals' density in nm, and its variance in nm^2."""
    density = orbitals * weights @ orbitals.T
    centre = np.tensordot(molecule.intor("int1e_r"), density, 2) * BOHR
    return centre, float(np.sum(molecule.intor("int1e_r2") * density) * BOHR**2 - centre @ centre)


def _main_orbitals(transition: Transition) -> str:
    if transition.is_double:  # its single excitations say little
        return ""
    first, *others = transition.configurations
    main = [first, *(other for other in others[:2] if other[0] >= _LEAST_WEIGHT)]
    return ", ".join(f"{start} → {end} {weight:.0%}" for weight, start, end in main)
