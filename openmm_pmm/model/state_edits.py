"""Dropping a model's states, and shifting them to measured energies.

States count from 0 in the order of the isolated molecule's energies at the model's geometry.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..units import EV, KJ_MOL, Array, as_number
from .analytic.surface import AnalyticSurface
from .model import Model
from .scan import ATTACHMENT, scan_of
from .state_labels import CHARACTERS, characters_of, format_characters
from .surface import SumSurface
from .vibronic_coupling import VibronicCouplingSurface

# Entries of the provenance: the edits in words, and the number that each state had before any of them.
_EDITS, _SOURCE_STATES = "edits", "source states"
_MULTIPOLE_RANKS = {"charges": 0, "dipoles": 1, "quadrupoles": 2, "molecular_dipoles": 1}
# A shift larger than this is more than a method's error.
_LARGE_SHIFT = 2 * EV


def keep_states(model: Model, states: Iterable[int]) -> Model:
    """The model with only these states and the ground state, which are then counted anew from 0.

    Coupled diabatic states are first made adiabatic at the model's geometry. An interpolated surface is refused.

    >>> model = Model(["H", "H"], [[0, 0, 0], [0.074, 0, 0]], np.diag([0, 300, 400]))
    >>> keep_states(model, [2]).hamiltonian.tolist()
    [[0.0, 0.0], [0.0, 400.0]]
    """
    kept = sorted({0, *map(model.check_state, states)})
    if len(kept) == model.num_states:
        return model
    if model.charge_surface is not None:
        raise InputError("states cannot be dropped from a model whose charges depend on geometry")
    vectors = _eigenstates(model)[1]
    basis = vectors[:, kept]
    is_adiabatic = np.allclose(np.abs(basis).max(axis=0), 1)
    if not (is_adiabatic or model.is_rigid):
        warn(
            "the dropped states are mixtures of diabatic ones, so the rest holds only near the model's geometry"
        )
    names = [model.state_names[row] for row in np.abs(basis).argmax(axis=0)]
    attachments = {}
    if (scan := scan_of(model)) is not None:
        hamiltonians = _projected(scan.hamiltonians, basis)
        attachments[ATTACHMENT] = replace(scan, hamiltonians=hamiltonians, **_multipoles(scan, basis))
    if lost := sorted(set(model.attachments) - set(attachments)):
        warn(f"the model with fewer states goes without its attachment {', '.join(map(repr, lost))}")
    if (dipoles := model.dipole_surface) is not None:
        dipoles = replace(dipoles, coefficients=_projected(dipoles.coefficients, basis, 1))
    return replace(
        model,
        dipole_surface=dipoles,
        hamiltonian=_projected_hamiltonian(model.hamiltonian, basis),
        **_multipoles(model, basis),
        state_names=names if is_adiabatic and not all(map(str.isdecimal, names)) else (),
        attachments=attachments,
        provenance=_provenance(model, kept, f"kept states {', '.join(map(str, kept))} of {model.num_states}"),
    )


def shift_states(model: Model, energies: Mapping[int, Any]) -> Model:
    """The model with states at these vertical excitation energies, as in `{1: 4.48 * EV}`.

    The energies are `Quantity`s or in kJ/mol, and are the isolated molecule's. A constant is added to the
    Hamiltonian, so a state's surface keeps its shape. States that pass each other are counted anew.
    """
    values, vectors = _eigenstates(model)
    gaps = values - values[0]
    wanted, notes = gaps.copy(), []
    for state, energy in _checked_energies(energies, model.num_states).items():
        wanted[state] = energy
        notes.append(f"shifted state {state} from {gaps[state] / EV:.3f} to {energy / EV:.3f} eV")
        if abs(energy - gaps[state]) > _LARGE_SHIFT:
            warn(f"{notes[-1]}, which is far: check the state's number, and the unit (kJ/mol in Python)")
    if not notes:
        return model
    order = np.argsort(wanted, kind="stable").tolist()
    if order != sorted(order):
        warn(f"the shift changes the order of the states: by their old numbers it is {order}")
    offset = vectors * (wanted - gaps) @ vectors.T
    shifted = replace(
        model,
        hamiltonian=_offset_hamiltonian(model.hamiltonian, (offset + offset.T) / 2),
        provenance=_provenance(model, order, "\n".join(notes)),
    )
    if (scan := scan_of(model)) is None:
        return shifted
    return replace(scan, hamiltonians=scan.hamiltonians + offset).attached_to(shifted)


def edited(model: Model, keep: Sequence[int] | None, shift: Mapping[int, Any] | None) -> Model:
    """`keep_states` and `shift_states` at once, both with the model's present numbers. None leaves either out."""
    check_edits(keep, shift, model.num_states)
    kept = list(range(model.num_states)) if keep is None else sorted({0, *keep})
    energies = {kept.index(state): energy for state, energy in (shift or {}).items()}
    return shift_states(keep_states(model, kept), energies) if keep is not None or shift else model


def check_edits(keep: Sequence[int] | None, shift: Mapping[int, Any] | None, count: int) -> None:
    """Refuse arguments of `edited` that do not suit a model of `count` states."""
    for state in () if keep is None else keep:
        if state not in range(count):
            raise InputError(f"state {state!r} cannot be kept: the states are 0 to {count - 1}")
    for state in _checked_energies(shift or {}, count):
        if keep is not None and state not in keep:
            raise InputError(f"state {state} is to be shifted, but is not among those that are kept")


def _checked_energies(energies: Mapping[int, Any], count: int) -> dict[int, float]:
    checked = {}
    for state, energy in energies.items():
        if state not in range(1, count):
            raise InputError(f"state {state!r} cannot be shifted: the excited states are 1 to {count - 1}")
        checked[int(state)] = value = as_number(energy, KJ_MOL, f"the energy of state {state}")
        if not 0 < value < np.inf:
            raise InputError(f"state {state} must lie above the ground state, found {value / EV:g} eV")
    return checked


def source_states(model: Model) -> list[int]:
    """For each state, its number in the calculation that the model came from, before any was dropped or shifted."""
    words = model.provenance.get(_SOURCE_STATES, "").split()
    return list(map(int, words)) if len(words) == model.num_states else list(range(model.num_states))


def _eigenstates(model: Model) -> tuple[Array, Array]:
    """The energies and the vectors. Uncoupled states are left unmixed, even if they are degenerate."""
    matrix = model.reference_hamiltonian
    diagonal = np.diag(matrix)
    if np.allclose(matrix, np.diag(diagonal), rtol=0, atol=1e-6):
        order = np.argsort(diagonal, kind="stable")
        return diagonal[order], np.eye(len(matrix))[:, order]
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors


def _provenance(model: Model, order: Sequence[int], note: str) -> dict[str, str]:
    """The provenance of a model whose states are the old ones in this order."""
    provenance, characters, sources = dict(model.provenance), characters_of(model), source_states(model)
    provenance[_EDITS] = f"{provenance.get(_EDITS, '')}\n{note}".strip()
    provenance[_SOURCE_STATES] = " ".join(str(sources[state]) for state in order)
    if CHARACTERS in provenance:
        provenance[CHARACTERS] = format_characters([characters[state] for state in order[1:]])
    if len(spins := provenance.get("spin squared", "").split()) == model.num_states:
        provenance["spin squared"] = " ".join(spins[state] for state in order)
    return provenance


def _projected(array: Array, basis: Array, rank: int = 0) -> Array:
    """B^T A B, for an array whose two axes of states are followed by `rank` others."""
    axes = (-rank - 2, -rank - 1)
    return np.moveaxis(basis.T @ np.moveaxis(array, axes, (-2, -1)) @ basis, (-2, -1), axes)


def _multipoles(holder: Any, basis: Array) -> dict[str, Any]:
    arrays = {name: getattr(holder, name) for name in _MULTIPOLE_RANKS}
    return {n: _projected(a, basis, _MULTIPOLE_RANKS[n]) for n, a in arrays.items() if a is not None}


def _projected_hamiltonian(hamiltonian: Any, basis: Array) -> Any:
    if not callable(hamiltonian):
        return _projected(hamiltonian, basis)
    if isinstance(hamiltonian, SumSurface):
        return SumSurface(tuple(_projected_hamiltonian(term, basis) for term in hamiltonian.terms))
    if isinstance(hamiltonian, VibronicCouplingSurface):
        return _projected_series(hamiltonian, basis)
    if isinstance(hamiltonian, AnalyticSurface):
        matrix, common = hamiltonian.to_matrix()

        def element(a: int, b: int) -> Any:
            factors = np.outer(basis[:, min(a, b)], basis[:, max(a, b)])
            return sum(matrix[i][j] * float(factors[i, j]) for i, j in np.argwhere(factors))

        states = range(basis.shape[1])
        return AnalyticSurface.from_matrix([[element(a, b) for b in states] for a in states], common)
    raise InputError(f"states cannot be dropped from a {type(hamiltonian).__name__}; make it anew with fewer")


def _projected_series(surface: VibronicCouplingSurface, basis: Array) -> VibronicCouplingSurface:
    i, j = surface.quadratic_indices[:, :2].T
    pairs, pair = np.unique(surface.quadratic_indices[:, 2:], axis=0, return_inverse=True)
    upper = np.zeros((len(pairs), len(basis), len(basis)))
    np.add.at(upper, (pair.ravel(), i, j), surface.quadratic_values)
    terms = np.triu(_projected(upper + np.triu(upper, 1).swapaxes(1, 2), basis))
    pair, i, j = np.nonzero(terms)
    return replace(
        surface,
        constant=_projected(surface.constant, basis),
        linear=_projected(surface.linear, basis, 1),
        quadratic_indices=np.column_stack([i, j, pairs[pair]]),
        quadratic_values=terms[pair, i, j],
    )


def _offset_hamiltonian(hamiltonian: Any, offset: Array) -> Any:
    if not callable(hamiltonian):
        return hamiltonian + offset
    if isinstance(hamiltonian, VibronicCouplingSurface):
        return replace(hamiltonian, constant=hamiltonian.constant + offset)
    if isinstance(hamiltonian, AnalyticSurface):
        matrix, common = hamiltonian.to_matrix()
        rows = [[term + float(offset[i, j]) for j, term in enumerate(row)] for i, row in enumerate(matrix)]
        return AnalyticSurface.from_matrix(rows, common)
    terms = hamiltonian.terms if isinstance(hamiltonian, SumSurface) else (hamiltonian,)
    return SumSurface((*terms, AnalyticSurface.from_matrix(offset.tolist())))
