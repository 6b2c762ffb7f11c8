"""The perturbed states of many centres of one model at once.

This stacks the tables of `core.hamiltonian.Embedding` and calls the platform's sums, so that a centre costs a
few compiled calls and no array arithmetic of its own. It gives what `Evaluator` gives, without gradients.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.center import QuantumCenter
from ..core.electrostatics import Frame, exception_weights
from ..core.environment import Environment
from ..core.hamiltonian import Embedding
from ..core.multipoles import rotate
from ..errors import SimulationError
from ..platforms.interface import MONOPOLE, Sources
from ..units import COULOMB, Array


def largest_positive(vectors: Array) -> Array:
    """Columns (..., n, m), each with the sign that makes its first largest component positive."""
    sizes = np.abs(vectors)
    first = (sizes > sizes.max(axis=-2, keepdims=True) - 1e-9).argmax(axis=-2, keepdims=True)
    return vectors * np.sign(np.take_along_axis(vectors, first, axis=-2))


class CenterStates(NamedTuple):
    """The lowest states of each centre; the first axis is the centre's.

    Attributes:
        origins, arms: the centre of mass (3,), and the atoms relative to it (atoms, 3).
        gaps: (states,) above the ground state.
        vectors: (diabatic states, states), each with its largest component positive.
        charges, dipoles: (states, atoms) and (states, 3), between the ground state and each state.
    """

    origins: Array
    arms: Array
    gaps: Array
    vectors: Array
    charges: Array
    dipoles: Array


class CenterBatch:
    """Centres of one model, of which the lowest `count` states are wanted."""

    def __init__(self, centers: Sequence[QuantumCenter], environment: Environment, count: int) -> None:
        self.model, self.count = centers[0].model, count
        embeddings = [Embedding(center, environment) for center in centers]
        self._fit, self._table = embeddings[0].fit, embeddings[0].multipoles
        self._placements = [embedding.placement for embedding in embeddings]
        # For unit charges, so that a frame may bring other charges than the force field's.
        self._weights = [
            exception_weights(
                environment.method,
                np.vstack([p.scales, np.fmin.reduce(p.scales)])[self._table.varying],
                np.ones(1),
            )
            for p in self._placements
        ]

    def __call__(self, frame: Frame) -> CenterStates:
        model, table = self.model, self._table
        placed = [placement(frame) for placement in self._placements]
        atoms = np.array([points for points, _, _ in placed])
        origins = self._fit.weights @ atoms
        arms = atoms - origins[:, None]
        rotations = np.array([self._fit(points)[0] for points in atoms])
        charges = model.charges
        if model.charge_surface is not None:
            charges = np.array([model.charge_surface(points)[0] for points in atoms])

        matrices = np.zeros((len(atoms), model.num_states, model.num_states))
        matrices += (
            model.hamiltonian if model.is_rigid else np.array([model.hamiltonian(x)[0] for x in atoms])
        )
        if len(table.varying):
            fields = self._fields(frame, origins, arms, [special for _, special, _ in placed])
            if table.components != MONOPOLE:
                fields = np.array(
                    [rotate(f, r) for f, r in zip(fields, rotations.swapaxes(1, 2).copy(), strict=True)]
                )
            if table.moving:
                matrices += np.einsum("ka,kaij->kij", fields[:, : table.moving, 0], charges)
                fields[:, : table.moving, 0] = 0
            matrices += np.tensordot(fields, table.matrices, 2)
        if not (sound := np.isfinite(matrices).all(axis=(1, 2))).all():
            raise SimulationError(
                f"the Hamiltonian of the centre at particle {self._placements[sound.argmin()].particles[0]} "
                "holds NaN or infinity: the surface has failed, or a charge lies on the centre"
            )

        levels, vectors = np.linalg.eigh(matrices)
        levels, vectors = levels[:, : self.count], largest_positive(vectors[:, :, : self.count])
        densities = np.einsum("ki,kjs->ksij", vectors[:, :, 0], vectors).reshape(len(atoms), self.count, -1)
        between = np.zeros((len(atoms), self.count, model.num_atoms))
        if charges is not None:
            between = densities @ charges.reshape(*charges.shape[:-2], -1).swapaxes(-1, -2)
        dipoles = self._dipoles(densities, between @ arms, rotations)
        return CenterStates(origins, arms, levels - levels[:, :1], vectors, between, dipoles)

    def _dipoles(self, densities: Array, of_charges: Array, rotations: Array) -> Array:
        """As `Eigenstates.dipoles`: the molecular ones if the model has them, else those of the atoms."""
        if (turning := self.model.moments(1, False)) is not None:
            of_charges = np.zeros(1)
        elif (atomic := self.model.moments(1, True)) is not None:
            turning = atomic.sum(axis=0)
        else:
            return of_charges
        return of_charges + densities @ turning.reshape(-1, 3) @ rotations.swapaxes(1, 2)

    def _fields(self, frame: Frame, origins: Array, arms: Array, partners: Sequence[Array]) -> Array:
        """As `SiteField.field`, (centres, varying sites, components)."""
        kernels, law, charges, components = (
            frame.kernels,
            frame.law,
            frame.environment.charges,
            self._table.components,
        )
        sites = np.ascontiguousarray(np.pad(arms, ((0, 0), (0, 1), (0, 0)))[:, self._table.varying])
        reach = law.cutoff + float(np.linalg.norm(arms, axis=-1).max())
        box = frame.box if np.isfinite(reach) else None
        fields = np.empty((*sites.shape[:2], components))
        for k, (placement, weights, origin) in enumerate(
            zip(self._placements, self._weights, origins, strict=True)
        ):
            special = Sources(
                placement.special, (partners[k] - origin).T.copy(), weights * charges[placement.special]
            )
            ordinary = kernels.gather(frame.positions, charges, box, origin, reach, special)
            fields[k] = kernels.pair_field(sites[k], ordinary, law, components)
            fields[k] += kernels.pair_field(sites[k], special, law, components)
        if (ewald := frame.ewald) is not None:
            angles = (sites + origins[:, None]).reshape(-1, 3) @ ewald.vectors.T
            amplitudes = (ewald.derivatives[:components] * frame.wave_potential).T
            fields += (np.cos(angles) @ amplitudes.real - np.sin(angles) @ amplitudes.imag).reshape(
                fields.shape
            )
            fields[:, :, 0] += ewald.background * charges.sum()
        return COULOMB * fields
