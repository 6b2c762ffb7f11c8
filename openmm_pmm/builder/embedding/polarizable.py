"""Polarizable embedding (Curutchet et al., J. Chem. Theory Comput. 5, 1838, 2009, eqs 3-11).

Induced dipoles answer the ground state in the SCF, and each transition density in the response equations.
This is over three times faster than PySCF's `pol_embed` with cppe (docs/beside-pyscf.md).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from openmm import app

from ...checks import checked_array
from ...errors import InputError, warn
from ...excitons.polarization.induction import InducedDipoles, checked_damping, checked_sites
from ...excitons.polarization.parameters import water_parameters
from ...formats.plain_copies import parsing, plain_copy
from ...storage.files import PathLike
from ...units import BOHR, NM, Array
from .density_fields import ExactFields, FittedFields
from .point_charges import PointCharges

# No O-H bond of water is longer, in nm.
_LONGEST_BOND = 0.125
# A solvent's closest atom lies between these distances from the solute, in nm.
_NEAREST_SITE, _FARTHEST_SITE = 0.12, 1.0


@dataclass(frozen=True, eq=False)
class PolarizableEmbedding(PointCharges):
    """Charges (n,) in e at positions (n, 3) in nm, with polarizability volumes (n,) in nm^3.

    Sites with one `molecules` label do not polarize each other. `damping` is as for `screened_coupling`.
    """

    polarizabilities: Array
    molecules: Any
    damping: float | bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        volumes, labels = checked_sites(self.polarizabilities, self.molecules, len(self.positions))
        if not volumes.any():
            raise InputError("no site of the embedding is polarizable; PointCharges takes charges alone")
        object.__setattr__(self, "polarizabilities", volumes)
        object.__setattr__(self, "molecules", labels)
        object.__setattr__(self, "damping", checked_damping(self.damping))

    @classmethod
    def water(
        cls, positions: Any, parameters: str = "b3lyp", symbols: Sequence[str] = ()
    ) -> "PolarizableEmbedding":
        """Whole waters of three consecutive atoms, with Curutchet's "b3lyp" or "hf" parameters.

        The order is O, H, H unless the atoms' `symbols` are given.
        """
        points = checked_array(positions, NM, "the waters' positions", (-1, 3))
        water = water_parameters(parameters)
        symbols = list(symbols) or ["O", "H", "H"] * (len(points) // 3)
        if not len(points) or len(points) % 3 or len(symbols) != len(points):
            raise InputError(f"waters have three atoms each, found {len(points)} atoms")
        for first in range(0, len(points), 3):
            names, atoms = symbols[first : first + 3], points[first : first + 3]
            if sorted(names) != ["H", "H", "O"]:
                raise InputError(f"atoms {first + 1} to {first + 3} are {' '.join(names)}, expected a water")
            if np.linalg.norm(atoms - atoms[names.index("O")], axis=1).max() > _LONGEST_BOND:
                raise InputError(
                    f"atoms {first + 1} to {first + 3} are no whole water: check their order and unit, "
                    "and that the box has not split them"
                )
        charges = np.array([water.charges[s] for s in symbols])
        volumes = np.array([water.polarizabilities[s] for s in symbols])
        return cls(points, charges, volumes, np.arange(len(points)) // 3)

    @classmethod
    def read_water(cls, path: PathLike, parameters: str = "b3lyp") -> "PolarizableEmbedding":
        """The waters of a PDB file, as they lie. Its other residues and virtual sites are left out."""
        with parsing(path, "a PDB file"), plain_copy(path) as clean:
            structure = app.PDBFile(clean)
        atoms = [a for a in structure.topology.atoms() if a.residue.name == "HOH" and a.element is not None]
        if not atoms:
            raise InputError.at(path, None, "it holds no water")
        positions = structure.getPositions(asNumpy=True)[[atom.index for atom in atoms]]
        try:
            return cls.water(positions, parameters, [atom.element.symbol for atom in atoms])
        except InputError as error:
            raise InputError.at(path, None, f"among its waters: {error}") from None


class Reaction:
    """The potentials (sets, basis, basis) of the dipoles that symmetric densities of that shape induce.

    Args:
        molecule: PySCF's `Mole`.
        fitted: take the electrons' fields from a `DensityFit`, instead of the exact ones.
    """

    def __init__(self, molecule: Any, embedding: PolarizableEmbedding, fitted: bool = False) -> None:
        kept = np.flatnonzero(embedding.polarizabilities)
        sites, labels, atoms = embedding.positions[kept], embedding.molecules, molecule.atom_coords() * BOHR
        distances = np.linalg.norm(embedding.positions[:, None] - atoms, axis=-1).min(axis=1)
        if not _NEAREST_SITE < distances.min() < _FARTHEST_SITE:
            warn(
                f"the embedding's closest site, {distances.argmin()} (from 0), is {distances.min():.3f} nm "
                "from the molecule: are both from the same frame, and in the same unit?"
            )
        volumes = embedding.polarizabilities[kept]
        self._solver = solver = InducedDipoles(sites, volumes, labels[kept], embedding.damping, kept)
        solver.refuse_overlap(atoms, "the molecule")
        self._electrons = (FittedFields if fitted else ExactFields)(molecule, sites / BOHR)
        self._fixed_field = BOHR**2 * (
            solver.field_of(atoms, molecule.atom_charges().astype(float))
            + solver.field_of(embedding.positions, embedding.charges, labels)
        )

    def _induced(self, fields: Array) -> Array:
        return self._solver.solve(fields, 1e-9)[0] / BOHR**3

    def __call__(self, densities: Array) -> Array:
        return self._electrons.operators(self._induced(self._electrons.fields(densities)))

    def attach(self, mf: Any) -> Any:
        """Add the energy -1/2 sum mu . E and its operator to an SCF object that has the fixed charges."""
        get_fock, energy_elec = mf.get_fock, mf.energy_elec
        last: list[Any] = [None, 0.0, 0.0]

        def polarization(density: Any) -> list[Any]:
            total = np.asarray(mf.make_rdm1() if density is None else density)
            total = total if total.ndim == 2 else total.sum(axis=0)
            if not np.array_equal(total, last[0]):
                fields = self._electrons.fields(total[None]) + self._fixed_field
                dipoles = self._induced(fields)
                last[:] = total.copy(), -0.5 * np.vdot(dipoles, fields), self._electrons.operators(dipoles)[0]
            return last[1:]

        def fock(
            h1e: Any = None, s1e: Any = None, vhf: Any = None, dm: Any = None, *more: Any, **named: Any
        ) -> Any:
            core = mf.get_hcore() if h1e is None else h1e
            return get_fock(core + polarization(dm)[1], s1e, vhf, dm, *more, **named)

        def energy(dm: Any = None, h1e: Any = None, vhf: Any = None) -> tuple[float, float]:
            electronic, repulsion = energy_elec(dm, h1e, vhf)
            return electronic + polarization(dm)[0], repulsion

        mf.get_fock, mf.energy_elec = fock, energy
        return mf
