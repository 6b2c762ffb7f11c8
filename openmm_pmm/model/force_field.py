"""A molecule's classical parameters, with which it can be solvated."""

from dataclasses import dataclass
from typing import Any

from openmm import unit

from ..checks import checked_array, checked_indices
from ..errors import InputError
from ..storage.records import Record
from ..units import CHARGE, KJ_MOL, NM, Array


@dataclass(frozen=True, eq=False)
class ForceFieldParameters(Record, kind="force-field"):
    """Amber-style parameters in OpenMM's units and functional forms, with atoms in the model's order.

    Attributes:
        charges, sigmas, epsilons: (atoms,). The charges are the reference charges that OpenMM keeps.
        bonds, bond_parameters: atoms (m, 2); length and k (m, 2), for k (r - length)^2 / 2.
        angles, angle_parameters: atoms (m, 3); angle and k (m, 2), for k (theta - angle)^2 / 2.
        torsions, torsion_parameters: atoms (m, 4); n, phase and k (m, 3), for k (1 + cos(n phi - phase)).
        coulomb14, lennard_jones14: the scaling of pairs three bonds apart.
        residue: the residue's name in a topology.
    """

    charges: Array
    sigmas: Array
    epsilons: Array
    bonds: Any = ()
    bond_parameters: Any = ()
    angles: Any = ()
    angle_parameters: Any = ()
    torsions: Any = ()
    torsion_parameters: Any = ()
    coulomb14: float = 1 / 1.2
    lennard_jones14: float = 0.5
    residue: str = "MOL"

    def __post_init__(self) -> None:
        charges = checked_array(self.charges, CHARGE, "the force field's charges", (-1,))
        sigmas = checked_array(self.sigmas, NM, "the force field's sigmas", charges.shape)
        epsilons = checked_array(self.epsilons, KJ_MOL, "the force field's epsilons", charges.shape)
        if (sigmas < 0).any() or (epsilons < 0).any():
            raise InputError("the force field's sigmas and epsilons must not be negative")
        self._set(charges=charges, sigmas=sigmas, epsilons=epsilons)
        for term, width, columns in (("bond", 2, 2), ("angle", 3, 2), ("torsion", 4, 3)):
            kind, name = f"{term}s", f"{term}_parameters"
            atoms = checked_indices(getattr(self, kind), f"the force field's {kind}", width, len(charges))
            shapes = [(len(atoms), columns)] + ([] if len(atoms) else [(0,)])
            values = checked_array(getattr(self, name), unit.dimensionless, name, *shapes)
            self._set(**{kind: atoms, name: values.reshape(len(atoms), columns)})
