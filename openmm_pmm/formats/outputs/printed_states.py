"""From what an output holds to a model, with an account of what it lacks."""

from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from ...geometry.elements import standard_mass
from ...limits import MAX_STATES
from ...model.model import Model
from ...storage.files import PathLike
from ...units import EV, Array
from ..xyz import Geometry

CONTINUUM_DOUBT = "its states include a continuum solvent, which explicit solvent would count again"
UNFINISHED = "the job failed, is still running, or the file is cut short"


@dataclass
class PrintedStates:
    """The states of one calculation by the program's own numbers, in OpenMM's units.

    Attributes:
        program: its name.
        frame: the geometry, in the orientation of the dipoles.
        charge, multiplicity: of the ground state.
        energies: of the states that have the ground state's spin; the ground state comes first.
        dipoles: <i|sum of q r|j> with nuclei, for the pairs that were printed, in either order.
        origin: of the permanent dipoles; None for the centre of mass.
        remedy: how to obtain missing dipoles.
        other_spins: how many states were left out for their spin or charge.
        doubts: further sentences for the warning.
        provenance: further entries for the model's.
    """

    program: str
    frame: Geometry
    charge: int
    multiplicity: float
    energies: dict[int, float] = field(default_factory=lambda: {0: 0.0})
    dipoles: dict[tuple[int, int], Array] = field(default_factory=dict)
    origin: Array | None = field(default_factory=lambda: np.zeros(3))
    remedy: str = ""
    other_spins: int = 0
    doubts: list[str] = field(default_factory=list)
    provenance: dict[str, str] = field(default_factory=dict)

    def add(self, state: int, multiplicity: float, energy: float) -> None:
        """Keep an excited state if it has the ground state's spin, and else count it.

        An unrestricted state's spin is known only roughly, or by its absorbing, so set its dipole first.
        """
        if abs(multiplicity - self.multiplicity) < 1 or np.any(self.dipoles.get((0, state), 0)):
            self.energies[state] = energy
        else:
            self.other_spins += 1

    def _order(self, path: PathLike) -> list[int]:
        """The program's numbers, by energy."""
        ground, *excited = self.energies
        if not excited:
            cause = f"it has no excited state of the ground state's spin ({self.other_spins} of another)"
            raise InputError.at(path, None, cause)
        if len(excited) >= MAX_STATES:
            raise InputError.at(path, None, f"it has {len(excited) + 1} states; the limit is {MAX_STATES}")
        excited.sort(key=self.energies.__getitem__)
        if (gap := self.energies[excited[0]] - self.energies[ground]) < 0:
            cause = f"state {excited[0]} has the excitation energy {gap / EV:.3f} eV"
            raise InputError.at(path, None, f"{cause}: the reference is not the ground state")
        return [ground, *excited]

    def _dipole_matrix(self, order: list[int]) -> tuple[Array, Array]:
        """The dipoles (n, n, 3) about the centre of mass, and which of them (n, n) were printed."""
        n, place = len(order), {state: i for i, state in enumerate(order)}
        matrix, known = np.zeros((n, n, 3)), np.zeros((n, n))
        for (first, second), dipole in self.dipoles.items():
            if first in place and second in place:
                i, j = place[first], place[second]
                matrix[i, j] = matrix[j, i] = dipole
                known[i, j] = known[j, i] = 1
        given = np.flatnonzero(known.diagonal())
        if self.origin is not None:
            masses = [standard_mass(symbol) for symbol in self.frame.symbols]
            matrix[given, given] += self.charge * (self.origin - np.average(self.frame.positions, 0, masses))
        # Zero would invent a shift of the gap as large as the other state's whole dipole.
        for absent in np.flatnonzero(known.diagonal() == 0) if len(given) else ():
            matrix[absent, absent] = matrix[given[0], given[0]]
        return matrix, known

    def to_model(self, path: PathLike) -> Model:
        """The rigid model of these states, with one warning for all that is missing or doubtful."""
        order = self._order(path)
        dipoles, known = self._dipole_matrix(order)
        provenance = {
            "source": f"{self.program} output {Path(path).name}",
            **self.provenance,
            "multiplicity": f"{self.multiplicity:g}",
            "excited states in the file": " ".join(map(str, order[1:])),
        }
        doubts = list(self.doubts)
        if self.other_spins:
            doubts.append(
                f"states of another spin or charge than the ground state's, which no field mixes in, are left out "
                f"({self.other_spins})"
            )
        if doubts:
            provenance["notes"] = "; ".join(doubts)
        if missing := _missing(known):
            provenance["missing"] = "; ".join(missing)
            doubts.insert(0, f"it lacks {'; and '.join(missing)}. {self.remedy}")
        if doubts:
            warn(f"{path}: " + ". Also, ".join(doubts))
        energies = np.array([self.energies[state] for state in order])
        return Model(
            self.frame.symbols,
            self.frame.positions,
            np.diag(energies - energies[0]),
            dipoles=dipoles,
            charge=self.charge,
            provenance=provenance,
        )


def _listed(states: np.ndarray) -> str:
    if len(states) > 2 and states[-1] - states[0] == len(states) - 1:
        return f"states {states[0]} to {states[-1]}"
    return f"state{'s' * (len(states) > 1)} {', '.join(map(str, states))}"


def _missing(known: Array) -> list[str]:
    """The kinds of dipole that were not printed, each with its cost; states are numbered as in the model."""
    missing = []
    given, absent = np.flatnonzero(known.diagonal()), np.flatnonzero(known.diagonal() == 0)
    if len(absent):
        taken = f"that of state {given[0]}" if len(given) else "zero"
        forces = "" if known[0, 0] else ", and the forces on the surroundings are wrong"
        missing.append(
            f"the permanent dipoles of {_listed(absent)} (taken as {taken}, so the gaps lose their "
            f"first-order shift, usually most of the solvent shift and of the band width{forces})"
        )
    if len(dark := np.flatnonzero(known[0, 1:] == 0) + 1):
        missing.append(f"the transition dipoles to {_listed(dark)} (taken as zero, so these do not absorb)")
    pairs = [known[pair] for pair in combinations(range(1, len(known)), 2)]
    if not all(pairs):
        missing.append(
            f"{pairs.count(0)} of the {len(pairs)} dipoles between excited states (taken as zero, so the field "
            "cannot mix these states: no borrowed intensity, and incomplete second-order shifts)"
        )
    return missing
