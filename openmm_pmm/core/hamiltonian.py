"""The perturbed Hamiltonian of one centre in one frame, and its derivative. Every feature is a client of this."""

from functools import cached_property

import numpy as np

from ..geometry.best_fit import BestFit
from ..platforms.cpu.vectors import padded
from ..platforms.interface import MONOPOLE, Sources
from ..units import Array
from . import contractions
from .center import QuantumCenter
from .environment import Environment
from .fields.charges import Frame, SiteField, exception_weights
from .multipoles import FixedCharges, SiteMultipoles, rotate, turning_gradient
from .placement import Placement


class Embedding:
    """What is the same in every frame of one centre in one environment."""

    def __init__(self, center: QuantumCenter, environment: Environment) -> None:
        self.model = model = center.model
        self.placement = placement = Placement(center, environment)
        self.fit = BestFit(model.geometry, model.masses)
        charges = environment.charges
        self.reference_charges = np.array([0.0 if atom is None else charges[atom] for atom in center.atoms])
        self.multipoles = SiteMultipoles(model, self.reference_charges)
        # The centre of mass feels a partner no more than any of the atoms does.
        scales = np.vstack([placement.scales, np.fmin.reduce(placement.scales)])
        weights = exception_weights(environment.method, scales, charges[placement.special])
        # In whole vectors, or the cpu back end would pad them on every step.
        self.special_weights = padded(weights)
        self.site_charges = charges[placement.sites]
        self.site_weights = padded(
            exception_weights(environment.method, placement.site_scales, charges[placement.special])
        )
        outside = np.count_nonzero(charges) - np.count_nonzero(self.reference_charges) - len(placement.sites)
        self.isolated = outside == 0 and (environment.box is None or not charges.any())


class Hamiltonian:
    """H = D(X) + sum_s multipoles_s . field_s.

    Attributes:
        atoms: the model's atoms (atoms, 3), whole.
        internal: D (n, n).
        matrix: H (n, n), less a multiple of the identity that `shift` gives.
    """

    def __init__(self, embedding: Embedding, frame: Frame) -> None:
        self.embedding, self.frame = embedding, frame
        model, multipoles = embedding.model, embedding.multipoles
        self.atoms, self._special, self._cut_bonds = embedding.placement(frame)
        self._internal_gradient = None
        if model.surface is None:
            self.internal = model.reference_hamiltonian.copy()
        else:
            internal, gradient = model.surface(self.atoms)
            self.internal = np.array(internal, float, order="C")
            self._internal_gradient = np.ascontiguousarray(gradient, float)
        self.matrix: Array = self.internal
        if embedding.isolated:
            return

        self._matrices = multipoles.matrices
        if (moving := multipoles.moving) is not None:
            is_charges = moving.surface is model.charge_surface
            variables, self._slopes = self.charges if is_charges else moving.surface(self.atoms)
            self._matrices = moving.matrices(np.asarray(variables))
        self._field = self._site_field.field(multipoles.varying, multipoles.components)
        self._own_field = self._field
        if multipoles.components != MONOPOLE:
            self._own_field = rotate(self._field, self.orientation[0].T.copy())
        self.matrix = contractions.perturbed(self.internal, self._own_field, self._matrices)

    @cached_property
    def _sites(self) -> Array:
        return contractions.with_mean(self.atoms, self.embedding.fit.weights)

    @property
    def center_of_mass(self) -> Array:
        """By the model's masses, in nm."""
        return self._sites[-1]

    @cached_property
    def orientation(self) -> tuple[Array, Array]:
        """The rotation from the model's frame, and its response to the atoms (see `BestFit`)."""
        return self.embedding.fit(self.atoms)

    @cached_property
    def charges(self) -> tuple[Array | None, Array | None]:
        """The diabatic charges at this geometry, and their gradient if they have one."""
        model = self.embedding.model
        return (model.charges, None) if model.charge_surface is None else model.charge_surface(self.atoms)

    @cached_property
    def _site_field(self) -> SiteField:
        return self._around(self._sites, self.embedding.special_weights)

    def _around(self, points: Array, special_weights: Array) -> SiteField:
        special = Sources(self.embedding.placement.special, self._special, special_weights)
        return SiteField(self.frame, self.center_of_mass, points, special)

    def field_at(self, points: Array, sites: np.ndarray, components: int = MONOPOLE) -> Array:
        """The field (points, components) at points near the centre, each with the exclusions of its site."""
        return self._around(points, self.embedding.special_weights[sites]).field(
            np.arange(len(points)), components
        )

    def field(self, sites: np.ndarray, components: int = MONOPOLE) -> Array:
        """The environment's field (sites, components) at some of the sites: the atoms, then the centre of mass."""
        return self._site_field.field(sites, components)

    def shift(self, fixed: FixedCharges) -> float:
        """The energy of charges that are the same in every state."""
        if self.embedding.isolated:
            return 0.0
        known = len(self._field)
        energy = contractions.energy(fixed.charges, self._field)
        if len(fixed.sites) > known:
            energy += contractions.energy(fixed.charges[known:], self.field(fixed.sites[known:]))
        return energy

    @cached_property
    def virtual_site_energy(self) -> tuple[float, Array]:
        """sum q phi over the centre's charged virtual sites, and its gradient (particles, 3)."""
        embedding, out = self.embedding, np.zeros(self.frame.positions.shape)
        if embedding.isolated:
            return 0.0, out
        sites, charges = embedding.placement.sites, embedding.site_charges
        points = self._special[embedding.placement.special.searchsorted(sites)]
        field, every = self._around(points, embedding.site_weights), np.arange(len(sites))
        energy = float(charges @ field.field(every, MONOPOLE)[:, 0])
        on_sites = field.gradient(every, charges[:, None], out)
        out[sites] += on_sites
        return energy, out

    def gradient(self, density: Array, fixed: FixedCharges | None = None) -> Array:
        """The gradient (particles, 3) of tr(density matrix) + shift(fixed), at constant `density` (n, n)."""
        out = np.zeros(self.frame.positions.shape)
        if self._internal_gradient is None:
            on_atoms = np.zeros(self.atoms.shape)
        else:
            on_atoms = contractions.traced(density, self._internal_gradient)
        if not self.embedding.isolated:
            self._add_electrostatic_gradient(density, fixed, on_atoms, out)
        self.embedding.placement.add_gradient(on_atoms, self._cut_bonds, out)
        return out

    def _add_electrostatic_gradient(
        self, density: Array, fixed: FixedCharges | None, on_atoms: Array, out: Array
    ) -> None:
        """The part on the model's atoms goes to `on_atoms`, and that on the sources to `out`."""
        table = self.embedding.multipoles
        sites, charges = table.no_charges if fixed is None else fixed
        multipoles = contractions.expected(density, self._matrices, charges)
        if table.components != MONOPOLE:
            rotation, response = self.orientation
            multipoles = rotate(multipoles, rotation)
            on_atoms += (turning_gradient(multipoles, self._field) @ response).reshape(-1, 3)
        if table.moving is not None:
            on_atoms += table.moving.gradient(self._own_field, density, self._slopes)  # type: ignore[arg-type]
        on_sites = self._site_field.gradient(sites, multipoles, out)
        contractions.add_to_atoms(on_sites, sites, self.embedding.fit.weights, on_atoms)
