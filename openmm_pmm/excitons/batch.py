"""The perturbed states of many centres of one model at once.

This gives what `Evaluator` gives, without gradients, and restates `core.hamiltonian` to do so. An Evaluator
spends most of a small centre's time in Python, which hundreds of centres a frame cannot afford. Here the tables,
the fit and the platform's sums are those of `core`, but the arrays of all centres are stacked, so that a centre
costs a few compiled calls and no array arithmetic of its own.

A change to the Hamiltonian must be made in both. tests/excitons/test_exciton_evaluator.py holds them equal:
`test_sites_are_the_states_of_the_evaluator` for each expansion, sum and platform, and
`test_caps_and_moving_charges_follow_the_evaluator`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevx

from ..core.center import QuantumCenter
from ..core.environment import Environment
from ..core.fields.charges import Frame, exception_weights
from ..core.hamiltonian import Embedding
from ..core.multipoles import rotate
from ..errors import SimulationError
from ..platforms.interface import MONOPOLE, Sources
from ..platforms.signs import largest_positive
from ..units import COULOMB, Array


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
        # Every pair of a site and a particle that the site does not feel in the ordinary way, as a row of the
        # stacked sites, a row of the stacked particles, and the weights for a unit charge.
        self._special = np.concatenate([p.special for p in self._placements])
        varying, pairs, scales, first = self._table.varying, [], [], 0
        for k, p in enumerate(self._placements):
            pairs.append(
                np.indices((len(varying), len(p.special))).reshape(2, -1).T + [k * len(varying), first]
            )
            scales.append(np.vstack([p.scales, np.fmin.reduce(p.scales)])[varying].ravel())
            first += len(p.special)
        self._pairs = np.concatenate(pairs).T
        self._weights = exception_weights(environment.method, np.concatenate(scales)[:, None], np.ones(1))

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
            model.reference_hamiltonian
            if model.surface is None
            else np.array([model.surface(x)[0] for x in atoms])
        )
        if len(table.varying):
            fields = self._fields(frame, origins, arms, [special for _, special, _ in placed])
            if table.components != MONOPOLE:
                fields = np.array(
                    [rotate(f, r) for f, r in zip(fields, rotations.swapaxes(1, 2).copy(), strict=True)]
                )
            if table.moving is None:
                matrices += np.tensordot(fields, table.matrices, 2)
            else:
                matrices += np.einsum(
                    "ksc,kscij->kij", fields, [table.moving.from_charges(q) for q in np.asarray(charges)]
                )
        if not (sound := np.isfinite(matrices).all(axis=(1, 2))).all():
            raise SimulationError(
                f"the Hamiltonian of the centre at particle {self._placements[sound.argmin()].particles[0]} "
                "holds NaN or infinity: the surface has failed, or a charge lies on the centre"
            )

        levels, vectors = _lowest(matrices, self.count)
        vectors = largest_positive(vectors)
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
        kernels, law, charges = frame.kernels, frame.law, frame.environment.charges
        sites = np.ascontiguousarray(np.pad(arms, ((0, 0), (0, 1), (0, 0)))[:, self._table.varying])
        points, components = (sites + origins[:, None]).reshape(-1, 3), self._table.components
        reach = law.cutoff + float(np.linalg.norm(arms, axis=-1).max())
        box = frame.box if np.isfinite(reach) else None
        ordinary = []
        for placement, origin, own, special in zip(self._placements, origins, sites, partners, strict=True):
            skip = Sources(placement.special, (special - origin).T.copy(), self._weights)
            sources = kernels.gather(frame.positions, charges, box, origin, reach, skip)
            ordinary.append(kernels.pair_field(own, sources, law, components))
        fields = np.concatenate(ordinary)

        # All special pairs in one call: each is a site of its own, around one source at the origin.
        rows, columns = self._pairs
        weights = self._weights * charges[self._special[columns], None, None]
        source = Sources(np.zeros(1, np.int64), np.zeros((3, 1)), weights)
        of_pairs = kernels.pair_field(
            points[rows] - np.concatenate(partners)[columns], source, law, components
        )
        fields += np.add.reduceat(of_pairs, np.searchsorted(rows, np.arange(len(points))))

        if (ewald := frame.ewald) is not None:
            amplitudes = ewald.derivatives[:components].conj() * (ewald.weights * frame.structure_factors)
            phases = ewald.phases(points, np.zeros(3))
            fields += (
                phases.view(float) @ np.ascontiguousarray(amplitudes).view(float).T
            )  # the real part alone
        return COULOMB * fields.reshape(len(origins), -1, components)


def _lowest(matrices: Array, count: int) -> tuple[Array, Array]:
    """The lowest eigenvalues (centres, count) and their vectors."""
    if 4 * count > matrices.shape[-1]:
        levels, vectors = np.linalg.eigh(matrices)
        return levels[:, :count], vectors[:, :, :count]
    found = [dsyevx(matrix, range="I", iu=count) for matrix in matrices]
    if any(info for *_, info in found):
        raise SimulationError("the diagonalisation of a centre's Hamiltonian did not converge")
    return np.array([part[0][:count] for part in found]), np.array([part[1] for part in found])
