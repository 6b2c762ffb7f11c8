"""The field of a System's charges at a set of sites, and its gradient."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...platforms.cpu.compiler import compiled
from ...platforms.interface import ComplexArray, Kernels, PairLaw, Sources
from ...units import COULOMB, NM, Array, IntArray, as_array
from ..environment import Environment
from .ewald import ewald_sum

_BARE = PairLaw(np.inf, (0.0, 0.0))
_NO_PHASES = np.zeros((0, 0), np.complex128)
# Beyond this distance from the origin, in nm, a simulation has blown up.
_FARTHEST = 1e9


def _reaction_field(cutoff: float, dielectric: float) -> PairLaw:
    """OpenMM's 1/r + k r^2 - c."""
    k = (dielectric - 1) / (2 * dielectric + 1) / cutoff**3
    return PairLaw(cutoff, (1 / cutoff + k * cutoff**2, -k))


def exception_weights(method: str, scales: Array, charges: Array) -> Array:
    """The `Sources.weights` (sites, 3, m) of charges (m,) whose pairs with the sites have `scales` (sites, m).

    NaN marks an ordinary pair. As in OpenMM, a scaled pair is plain Coulomb at any distance, so in the Ewald
    sum its share of reciprocal space is taken back.
    """
    ordinary = np.isnan(scales)
    scales = np.where(ordinary, 1.0, scales)
    if method == "ewald":
        parts = [scales, np.ones_like(scales), scales - 1]
    else:
        parts = [scales, ordinary, np.where(ordinary, 0, scales)]
    return np.stack(parts, axis=1) * charges


class Frame:
    """One configuration of all particles. Centres that share it share its reciprocal-space sum.

    It keeps the arrays that it is given; `Frame.checked` takes a user's and copies them. `charges` may be a copy
    of the environment's in single precision, in which the cpu back end then computes.
    """

    def __init__(
        self,
        environment: Environment,
        kernels: Kernels,
        positions: Array,
        box: Array | None,
        charges: Array | None = None,
    ) -> None:
        self.environment = environment
        self.charges = environment.charges if charges is None else charges
        self.kernels = kernels
        self.positions = positions
        self.box = None if environment.box is None else environment.box if box is None else box
        self.ewald = ewald_sum(self.box) if environment.method == "ewald" and self.box is not None else None
        if self.ewald is not None:
            self.law = self.ewald.law
        elif environment.method == "reaction-field":
            self.law = _reaction_field(environment.cutoff, environment.dielectric)
        else:
            self.law = _BARE

    @classmethod
    def checked(cls, environment: Environment, kernels: Kernels, positions: object, box: object) -> "Frame":
        """A frame from positions (particles, 3) and box vectors (3, 3) or None, as `Quantity`s or in nm."""
        points = as_array(positions, NM, "positions").copy()
        if points.shape != (len(environment.charges), 3):
            raise InputError(
                f"the System has {len(environment.charges)} particles, but the positions have the shape {points.shape}"
            )
        if not is_sound(points):
            raise InputError(f"the position of particle {first_unsound(points)} (from 0) is NaN or infinite")
        if box is None or environment.box is None:
            return cls(environment, kernels, points, None)
        vectors = as_array(box, NM, "the box").copy()
        if vectors.shape != (3, 3) or not is_sound(vectors) or abs(np.linalg.det(vectors)) < 1e-6:
            raise InputError(f"the box must be three independent vectors as rows, found {vectors.tolist()}")
        return cls(environment, kernels, points, vectors)

    def holds(self, positions: Array, box: Array | None) -> bool:
        """Whether these are exactly this frame's positions and box."""
        if not _equal(positions, self.positions):
            return False
        return self.box is None or (box is not None and _equal(box, self.box))

    @cached_property
    def inverse_box(self) -> Array:
        """The inverse of the matrix of box vectors."""
        assert self.box is not None
        return np.linalg.inv(self.box).astype(float) if self.ewald is None else self.ewald.waves.inverse

    @cached_property
    def structure_factors(self) -> ComplexArray:
        """sum_j q_j exp(i k . r_j), for the waves of the Ewald sum."""
        assert self.ewald is not None
        return self.kernels.structure_factors(self.positions, self.charges, self.ewald.waves)


@compiled
def _equal(first: Array, second: Array) -> bool:
    """For arrays (n, 3). The first coordinate tells most frames apart, without a pass over all of them."""
    if len(first) != len(second) or first[0, 0] != second[0, 0]:
        return False
    differences, ours, theirs = 0, first.flat, second.flat
    for i in range(first.size):
        differences += ours[i] != theirs[i]
    return differences == 0


@compiled(fastmath={"reassoc"})
def is_sound(positions: Array) -> bool:
    """Whether all positions are finite, and not those of a simulation that has blown up."""
    flat, total = positions.ravel(), 0.0
    for i in range(len(flat)):
        total += flat[i] ** 2
    return total < _FARTHEST**2


def first_unsound(positions: Array) -> int:
    """The particle to blame when `is_sound` fails."""
    return int(np.abs(positions).max(axis=1).argmax())


class _Chosen(NamedTuple):
    """Some of the sites, with what their field and their gradient both need."""

    indices: IntArray
    sites: Array
    special: Sources
    phases: ComplexArray


class SiteField:
    """The field at one centre's sites, in kJ/mol per unit of each multipole (see `platforms.interface`).

    Args:
        frame: the particles.
        origin: a point among the sites.
        sites: (sites, 3).
        special: the centre's own particles and their exception partners, with positions (m, 3) next to the
            sites and weights for each site. All other images of these act as ordinary charges.
    """

    def __init__(self, frame: Frame, origin: Array, sites: Array, special: Sources) -> None:
        self._sites, special_at, radius = _relative(
            sites, special.positions, origin, special.weights.shape[2]
        )
        self._frame, self._origin = frame, origin
        self._special = Sources(special.particles, special_at, special.weights)
        reach = frame.law.cutoff + radius
        box = frame.box if math.isfinite(reach) else None
        self._ordinary = frame.kernels.gather(
            frame.positions, frame.charges, box, origin, reach, self._special
        )
        self._last: _Chosen | None = None

    def _choose(self, indices: IntArray) -> _Chosen:
        if self._last is None or self._last.indices is not indices:
            (particles, positions, weights), ewald = self._special, self._frame.ewald
            sites = self._sites.take(indices, 0)
            special = Sources(particles, positions, weights.take(indices, 0))
            phases = _NO_PHASES if ewald is None else ewald.phases(sites, self._origin)
            self._last = _Chosen(indices, sites, special, phases)
        return self._last

    def field(self, chosen: IntArray, components: int) -> Array:
        """The field (chosen, components) at the sites with the indices `chosen`."""
        frame, (_, sites, special, phases) = self._frame, self._choose(chosen)
        field = frame.kernels.pair_field(sites, self._ordinary, frame.law, components)
        field += frame.kernels.pair_field(sites, special, frame.law, components)
        if frame.ewald is not None:
            frame.ewald.add_field(phases, frame.structure_factors, field)
        return COULOMB * field

    def gradient(self, chosen: IntArray, multipoles: Array, out: Array) -> Array:
        """The gradient of sum multipoles . field: the sites' is returned, and the sources' added to `out`."""
        frame, (_, sites, special, phases) = self._frame, self._choose(chosen)
        multipoles = COULOMB * multipoles
        on_sites = frame.kernels.pair_gradient(sites, multipoles, self._ordinary, frame.law, out)
        on_sites += frame.kernels.pair_gradient(sites, multipoles, special, frame.law, out)
        if (ewald := frame.ewald) is not None:
            amplitudes = ewald.add_gradient(phases, frame.structure_factors, multipoles, on_sites)
            frame.kernels.wave_gradient(frame.positions, frame.charges, ewald.waves, amplitudes, out)
        return on_sites


@compiled
def _relative(sites: Array, special: Array, origin: Array, width: int) -> tuple[Array, Array, float]:
    """From the origin: the sites (sites, 3), the special particles (3, width), and the farthest site's distance."""
    arms, special_at, farthest = np.empty(sites.shape), np.zeros((3, width)), 0.0
    for x in range(3):
        for s in range(len(sites)):
            arms[s, x] = sites[s, x] - origin[x]
        for j in range(len(special)):
            special_at[x, j] = special[j, x] - origin[x]
    for s in range(len(sites)):
        farthest = max(farthest, arms[s, 0] ** 2 + arms[s, 1] ** 2 + arms[s, 2] ** 2)
    return arms, special_at, math.sqrt(farthest)
