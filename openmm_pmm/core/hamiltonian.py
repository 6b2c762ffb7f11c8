"""The perturbed Hamiltonian and its gradient. Every feature is a client of this.

    H = D(X) + sum_s multipoles_s . field_s

`Hamiltonian` is that of one centre, with its gradient. `HamiltonianStack` is that of many centres of one model,
and a scan stacks geometries. All get their matrices from `perturbed_matrix`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..model.model import Model
from ..platforms.cpu.small_arrays import add_to_atoms, charge_energy, plus_charges
from ..platforms.interface import MONOPOLE, Kernels
from ..units import Array
from .fields.site_field import StackedField
from .frame import Frame
from .multipoles import FixedCharges
from .placed_center import Embedding, PlacedCenter


def perturbed_matrix(
    kernels: Kernels, internal: Array, multipoles: Array, field: Array, rotation: Array | None
) -> Array:
    """H (..., n, n), real or complex as D is. The leading axes broadcast.

    Args:
        internal: D (..., n, n).
        multipoles: (..., sites, components, n, n) in the model's frame.
        field: (..., sites, components) in the frame of the particles.
        rotation: from the first frame to the second, for the first axes of the field. Charges need none.
    """
    return kernels.hamiltonian(internal, multipoles, _in_model_frame(kernels, field, rotation))


def _in_model_frame(kernels: Kernels, field: Array, rotation: Array | None) -> Array:
    return field if rotation is None or field.shape[-1] == MONOPOLE else kernels.rotate(field, rotation, True)


def _internal(model: Model, atoms: Array) -> tuple[Array, Array]:
    """D (n, n) and its gradient (n, n, atoms, 3), which for a rigid model has no atoms."""
    if model.surface is None:
        return model.reference_hamiltonian.copy(), np.zeros((model.num_states, model.num_states, 0, 3))
    matrix, gradient = model.surface(atoms)
    kind = complex if np.iscomplexobj(matrix) else float
    return np.array(matrix, kind, order="C"), np.ascontiguousarray(gradient, kind)


class Hamiltonian(PlacedCenter):
    """The Hamiltonian of one centre in one frame.

    Attributes:
        internal: D (n, n).
        matrix: H (n, n), less a multiple of the identity that `shift` gives.
    """

    def __init__(self, embedding: Embedding, frame: Frame) -> None:
        super().__init__(embedding, frame)
        table = embedding.multipoles
        self.internal, self._internal_gradient = _internal(embedding.model, self.atoms)
        self.matrix, self._multipoles = self.internal, table.matrices[:0] if self.isolated else table.matrices
        if self.isolated:
            return
        if table.moving is not None:
            variables, self._slopes = table.moving.surface(self.atoms)
            self._multipoles = table.moving.matrices(variables)
        self._field = self.field(table.varying, table.components)
        self._rotation = None
        if table.components != MONOPOLE:
            self._rotation, self._response = self.site_orientations(table.varying)
        self.matrix = perturbed_matrix(
            frame.kernels, self.internal, self._multipoles, self._field, self._rotation
        )

    @cached_property
    def charges(self) -> Array | None:
        """The diabatic charges (atoms, n, n) at this geometry."""
        model = self.embedding.model
        return model.charges if model.charge_surface is None else model.charge_surface(self.atoms)[0]

    def shift(self, fixed: FixedCharges) -> float:
        """The energy of charges that are the same in every state."""
        if self.isolated:
            return 0.0
        known, energy = len(self._field), charge_energy(fixed.charges, self._field)
        if len(fixed.sites) > known:
            energy += charge_energy(fixed.charges[known:], self.field(fixed.sites[known:]))
        return float(energy)

    def gradient(self, density: Array, fixed: FixedCharges | None = None) -> Array:
        """The gradient (particles, 3) of Re Tr(density matrix) + shift(fixed), at a constant `density` (n, n)."""
        kernels, table = self.frame.kernels, self.embedding.multipoles
        out = np.zeros(self.frame.positions.shape)
        on_atoms, multipoles = kernels.trace_gradient(density, self._internal_gradient, self._multipoles)
        on_atoms = on_atoms if len(on_atoms) else np.zeros(self.atoms.shape)
        if self._site_field is not None and not self.isolated:
            if self._rotation is not None:
                multipoles = kernels.rotate(multipoles, self._rotation, False)
                turning = kernels.turning_gradient(multipoles, self._field)
                on_atoms += (turning[:, None] @ self._response).sum(axis=0).reshape(-1, 3)
            if table.moving is not None:
                field = _in_model_frame(kernels, self._field, self._rotation)
                on_atoms += table.moving.gradient(field, density, self._slopes)
            sites, charges = table.no_charges if fixed is None else fixed
            on_sites = self._site_field.gradient(sites, plus_charges(multipoles, charges), out)
            add_to_atoms(on_sites, sites, self.embedding.fit.weights, on_atoms)
        self.embedding.placement.add_gradient(on_atoms, self._cut_bonds, out)
        return out


class HamiltonianStack:
    """The Hamiltonians of several centres of one model, without gradients.

    The attributes are `Hamiltonian`'s with a first axis for the centre; `embedding` is the first one's.
    """

    def __init__(self, embeddings: Sequence[Embedding], stacked_field: StackedField, frame: Frame) -> None:
        self.embedding = embeddings[0]
        model, table = self.embedding.model, self.embedding.multipoles
        atoms, partners, _ = zip(*(embedding.placement(frame) for embedding in embeddings), strict=True)
        self.atoms = np.array(atoms)
        self.center_of_mass = self.embedding.fit.weights @ self.atoms
        points = np.concatenate([self.atoms, self.center_of_mass[:, None]], axis=1).take(table.varying, 1)
        field = stacked_field(frame, self.center_of_mass, points, partners, table.components)
        self.rotation = self.embedding.fit.rotations(self.atoms)
        internal = np.array([_internal(model, x)[0] for x in self.atoms[: 1 if model.is_rigid else None]])
        self.charges, multipoles = model.charges, table.matrices
        if model.charge_surface is not None:
            self.charges = np.array([model.charge_surface(x)[0] for x in self.atoms])
        if (moving := table.moving) is not None:
            multipoles = np.array([moving.matrices(moving.surface(x)[0]) for x in self.atoms])
        rotations = self.rotation
        if (local_frames := self.embedding.local_frames) is not None:
            rotations = np.array([local_frames(x)[0][table.varying] for x in self.atoms])
        self.matrix = perturbed_matrix(frame.kernels, internal, multipoles, field, rotations)
