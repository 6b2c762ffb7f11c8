"""From PyMM's input files to a model with PyMM's Hamiltonian."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...model.consistency import contradicting_dipoles, missing_excited_dipoles
from ...model.model import Model
from ...storage.files import PathLike
from ...units import Array
from .inputs import read_dipoles, read_energies, read_geometry, read_state_charges


@dataclass(frozen=True, eq=False)
class PymmCenter:
    """A quantum centre as PyMM's files give it, in OpenMM's units. `charges` is (states, atoms), or None."""

    symbols: Sequence[str]
    masses: Array
    geometry: Array
    energies: Array
    dipoles: Array
    charges: Array | None

    @classmethod
    def read(
        cls, geometry: PathLike, dipoles: PathLike, energies: PathLike, charges: PathLike | None, unit: str
    ) -> "PymmCenter":
        """Read the files, and warn of dipoles that are missing or contradict the charges."""
        symbols, masses, positions = read_geometry(geometry, unit)
        levels = read_energies(energies)
        matrix = read_dipoles(dipoles, len(levels))
        table = None if charges is None else read_state_charges(charges, len(levels), len(symbols))
        center = cls(symbols, masses, positions, levels, matrix, table)
        doubts = [missing_excited_dipoles(matrix)]
        if table is not None:
            whose = f"the charges in {charges}"
            doubts.append(contradicting_dipoles(matrix.diagonal().T, center._charge_dipoles(), whose))
        for doubt in filter(None, doubts):
            warn(f"{dipoles}: {doubt}")
        return center

    def _charge_dipoles(self) -> Array:
        assert self.charges is not None
        return self.charges @ (self.geometry - self.masses @ self.geometry / self.masses.sum())

    def take(self, atoms: Sequence[int]) -> "PymmCenter":
        """Some of the atoms, in a new order. The charge of the others is spread evenly over them."""
        chosen, charges = list(atoms), self.charges
        if len(set(chosen)) != len(chosen) or max(chosen) >= len(self.symbols):
            raise InputError(f"choose each atom once, among the geometry's {len(self.symbols)}")
        if charges is not None:
            charges = charges[:, chosen] + np.delete(charges, chosen, 1).sum(1, keepdims=True) / len(chosen)
        symbols = [self.symbols[atom] for atom in chosen]
        return replace(
            self, symbols=symbols, masses=self.masses[chosen], geometry=self.geometry[chosen], charges=charges
        )

    def model(self, charge: Any = None) -> Model:
        """The model with PyMM's Hamiltonian; see `read_pymm`."""
        dipoles, charges, expansion = self.dipoles, None, "dipole"
        if self.charges is not None:
            dipoles, diagonal, expansion = dipoles.copy(), np.arange(len(dipoles)), "charges+dipole"
            dipoles[diagonal, diagonal] = self._charge_dipoles()
            charges = self.charges.T[:, :, None] * np.eye(len(dipoles))
        return Model(
            self.symbols,
            self.geometry,
            np.diag(self.energies),
            charges,
            dipoles,
            charge=charge,
            masses=self.masses,
            expansion=expansion,
            provenance={"source": "PyMM input files"},
        )


def read_pymm(
    geometry: PathLike,
    dipoles: PathLike,
    energies: PathLike,
    charges: PathLike | None = None,
    *,
    geometry_unit: str = "angstrom",
    charge: Any = None,
) -> Model:
    """A rigid model from the files of PyMM's options -g, -dm, -e and -ch.

    Without `charges`, H = E + q phi - mu . field at the centre of mass. With them, the diagonal is instead
    E + sum_A q_A phi_A, and the model's permanent dipoles are those of the charges.

    Args:
        geometry_unit: "angstrom", "bohr" or "nm".
        charge: the net charge q; by default that of `charges`, or zero.
    """
    return PymmCenter.read(geometry, dipoles, energies, charges, geometry_unit).model(charge)
