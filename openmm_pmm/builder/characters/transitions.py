"""The orbitals that an excitation empties and fills, for any method."""

from dataclasses import dataclass

import numpy as np

from ...units import Array
from ..methods.common.electronic_states import ElectronicStates, overlap_root
from ..methods.common.excitations import Excitations

# A state that moves more electrons than this is a double excitation.
_DOUBLE = 1.5


@dataclass(frozen=True, eq=False)
class OrbitalSet:
    """The ground state's orbitals (columns) of one spin or of both, with their occupations, occupied ones first."""

    orbitals: Array
    occupations: Array
    spin: str = ""

    def name(self, index: int) -> str:
        """Such as HOMO-1 or LUMO, with the spin if the set has one."""
        above = index - int(np.sum(self.occupations > 0.5))
        name = f"LUMO+{above}".removesuffix("+0") if above >= 0 else f"HOMO-{-above - 1}".removesuffix("-0")
        return f"{name}({self.spin})" if self.spin else name


@dataclass(frozen=True, eq=False)
class Transition:
    """An excitation from the ground state.

    Attributes:
        holes, particles: natural transition orbitals (basis, pairs), the main pair first.
        weights: the pairs' shares (pairs,), which sum to one.
        configurations: (weight, from, to) in the ground state's orbitals, the largest first.
        is_double: whether it moves two electrons.
    """

    holes: Array
    particles: Array
    weights: Array
    configurations: list[tuple[float, str, str]]
    is_double: bool


def ground_orbitals(states: ElectronicStates) -> list[OrbitalSet]:
    """The mean field's orbitals, or for a multireference method the ground state's natural orbitals."""
    if isinstance(known := states.wavefunctions, Excitations):
        return [
            OrbitalSet(
                np.hstack([channel.occupied, channel.virtual]),
                np.repeat([float(known.occupation), 0.0], channel.singles.shape[1:]),
                spin,
            )
            for channel, spin in zip(known.channels, "αβ" if len(known.channels) == 2 else [""], strict=True)
        ]
    occupations, orbitals = _natural_orbitals(states, states.densities[0, 0])
    return [OrbitalSet(orbitals[:, ::-1], occupations[::-1])]


def transitions(states: ElectronicStates) -> list[Transition]:
    """One for each excited state of adiabatic `states`."""
    sets = ground_orbitals(states)
    if not isinstance(known := states.wavefunctions, Excitations):
        return [_from_densities(states, sets[0], state) for state in range(1, len(states))]
    return [_from_amplitudes(known, sets, vector) for vector in states.vectors.T[1:]]


def _from_amplitudes(known: Excitations, sets: list[OrbitalSet], vector: Array) -> Transition:
    holes, particles, weights, configurations = [], [], [], []
    for channel, orbitals in zip(known.channels, sets, strict=True):
        amplitudes = np.tensordot(vector, channel.singles, 1) * known.occupation**0.5
        left, values, right = np.linalg.svd(amplitudes, full_matrices=False)
        holes.append(channel.occupied @ left)
        particles.append(channel.virtual @ right.T)
        weights.append(values**2)
        configurations += _largest(amplitudes**2, orbitals, len(amplitudes))
    singles = np.concatenate(weights)
    order = np.argsort(-singles, kind="stable")
    return Transition(
        np.hstack(holes)[:, order],
        np.hstack(particles)[:, order],
        singles[order] / max(singles.sum(), 1e-30),
        sorted(configurations, reverse=True),
        2 - singles.sum() > _DOUBLE,
    )


def _from_densities(states: ElectronicStates, ground: OrbitalSet, state: int) -> Transition:
    """The eigenvectors of the change of density stand in for the pairs, since they show double excitations too."""
    changes, orbitals = _natural_orbitals(states, states.densities[state, state] - states.densities[0, 0])
    pairs = len(changes) // 2
    gained = np.maximum(changes[::-1][:pairs], 0)
    projector = states.molecule.intor_symmetric("int1e_ovlp") @ ground.orbitals
    # The stored transition density is symmetric; electrons go from the fuller orbital to the emptier one.
    weights = np.triu(projector.T @ states.densities[0, state] @ projector, 1) ** 2
    return Transition(
        orbitals[:, :pairs],
        orbitals[:, ::-1][:, :pairs],
        gained / max(gained.sum(), 1e-30),
        _largest(weights / max(weights.sum(), 1e-30), ground, 0),
        gained.sum() > _DOUBLE,
    )


def _natural_orbitals(states: ElectronicStates, density: Array) -> tuple[Array, Array]:
    root = overlap_root(states.molecule)
    occupations, vectors = np.linalg.eigh(root @ density @ root)
    return occupations, np.linalg.pinv(root, hermitian=True) @ vectors


def _largest(weights: Array, orbitals: OrbitalSet, first_column: int) -> list[tuple[float, str, str]]:
    """The three largest of weights (from, to), whose columns begin at the orbital `first_column`."""
    places = [divmod(int(k), weights.shape[1]) for k in np.argsort(-weights, axis=None, kind="stable")[:3]]
    return [(float(weights[i, a]), orbitals.name(i), orbitals.name(first_column + a)) for i, a in places]
