"""One call for the states of a geometry, by any method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....units import HARTREE, Array
from ...casscf.transport import carry, orthonormalise
from ...embedding.point_charges import PointCharges
from ...embedding.polarizable import PolarizableEmbedding, polarized_states
from ...level import Level
from ..casscf import casscf_states, solve_casscf
from ..cisd import cisd_states
from .davidson import UnstableReferenceError
from .electronic_states import ElectronicStates
from .excitations import Excitations
from .mean_field import converge, make_mean_field
from .molecule import make_molecule
from .multireference import multireference_states
from .response import response_states

# States closer than this are degenerate to the solvers' accuracy, in kJ/mol.
_DEGENERATE = 1e-8 * HARTREE


def solve_states(
    symbols: Sequence[str],
    positions: Array,
    level: Level,
    *,
    embedding: PointCharges | None = None,
    guess: ElectronicStates | None = None,
    progress: bool = False,
) -> ElectronicStates:
    """The lowest adiabatic states of the level's spin, at positions (atoms, 3) in nm.

    Args:
        embedding: charges around the molecule; the energies include its interaction with them. The
            dipoles of a `PolarizableEmbedding` answer the ground state and each transition.
        guess: the same level's states at another geometry, to start from. Their signs are not kept:
            `diabatization.align` does that.
        progress: show a bar while the excited states converge.
    """
    molecule = make_molecule(symbols, positions, level)
    if isinstance(embedding, PolarizableEmbedding):
        density = _starting_density(molecule, guess)
        return _standard_phases(polarized_states(molecule, level, embedding, density, guess, progress))
    if level.method == "casscf":
        return _standard_phases(casscf_states(solve_casscf(molecule, level, embedding, guess)))
    field = converge(make_mean_field(molecule, level, embedding), _starting_density(molecule, guess))
    if level.method != "cisd":
        try:
            states = response_states(field, level, guess, progress)
        except UnstableReferenceError:
            # The SCF may have stopped at a saddle point, which is dearer to rule out than to notice.
            field = converge(field, field.make_rdm1(field.stability()[0], field.mo_occ))
            states = response_states(field, level, None, progress)
        return _standard_phases(states)
    if level.active is None:
        return _standard_phases(cisd_states(field, level, progress))
    solution = solve_casscf(molecule, level, embedding, guess)
    return _standard_phases(multireference_states(field, level, solution, progress))


def _starting_density(molecule: Any, guess: ElectronicStates | None) -> Array | None:
    if guess is None or not isinstance(known := guess.wavefunctions, Excitations):
        return None
    densities = []
    for channel in known.channels:
        moved = carry(channel.occupied, guess.molecule.atom_coords(), molecule)
        orbitals = orthonormalise(moved, molecule.intor_symmetric("int1e_ovlp"))
        densities.append(known.occupation * orbitals @ orbitals.T)
    return densities[0] if len(densities) == 1 else np.array(densities)


def _standard_phases(states: ElectronicStates) -> ElectronicStates:
    """Take the arbitrary choices away from the eigensolver, so that a run can be repeated.

    Degenerate states are turned along the axes, and signs are set by a fixed operator without symmetry.
    """
    rotation = np.eye(len(states))
    spread = np.einsum("ijxx,x->ij", states.quadrupoles(), [1.0, 2.0, 4.0])
    for group in states.degenerate_groups(_DEGENERATE):
        rotation[np.ix_(group, group)] = np.linalg.eigh(spread[np.ix_(group, group)])[1]
    probe = np.random.default_rng(0).normal(size=states.densities.shape[2:])
    couplings = rotation.T @ states.expectation(probe) @ rotation
    signs = np.ones(len(states))
    for i in range(1, len(states)):
        partner = np.abs(couplings[i, :i]).argmax()
        signs[i] = np.copysign(1, couplings[i, partner] * signs[partner])
    return replace(states.rotated(rotation * signs), hamiltonian=states.hamiltonian)
