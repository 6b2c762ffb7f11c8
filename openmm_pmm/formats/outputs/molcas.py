"""OpenMolcas's outputs: the spin-free states of RASSI, with the dipole matrix that MEES or MEIN prints."""

import re
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...geometry.elements import element_symbol
from ...limits import MAX_ATOMS
from ...storage.text import Line
from ...units import BOHR, HARTREE, Array
from ..xyz import Geometry
from .excerpt import Excerpt
from .printed_states import CONTINUUM_DOUBT, UNFINISHED, PrintedStates
from .rassi import MATRICES, Rassi

BANNER = r"OPENMOLCASOPENMOLCAS|This run of MOLCAS|^--- Start Module: "
_RASSI = r"Start Module:\s+rassi"
_GEOMETRY = r"Cartesian Coordinates\s+/\s+Bohr"
# In hartree. Calls that read a state's energy from a file, and those that compute it, agree more closely.
_SAME_ENERGY = 1e-5


def _symbol(row: Line, elements: set[str]) -> str:
    """The element that an atom's label starts with. The basis sets' `elements` tell a carbon CA from calcium."""
    letters = re.split(r"[^A-Za-z]", row.words[1])[0].upper()
    if letters[:2] in elements or letters[:1] not in elements:
        with suppress(InputError):
            return row.with_text(letters[:2] or row.words[1]).parsed(0, element_symbol)
    return row.with_text(letters[:1] or row.words[1]).parsed(0, element_symbol)


def _geometry(earlier: Excerpt) -> Geometry:
    table = earlier.last(_GEOMETRY, "the geometry, which &GATEWAY or &SEWARD prints")
    if table.has(r"Start Module:\s+(slapaf|dynamix)"):
        raise table.line.error("the atoms move after this geometry; run &RASSI in a job at the final one")
    rows = table.rows()
    if not 1 <= len(rows) <= MAX_ATOMS:
        raise table.line.error(f"expected 1 to {MAX_ATOMS} atoms, found {len(rows)}")
    for row in rows:
        row.expect(8, "number, label, and x, y, z in bohr and in angstrom")
    elements = {name.upper() for name in re.findall(r"Basis set label:\s*([A-Za-z]+)\.", earlier.text)}
    return Geometry(
        [_symbol(row, elements) for row in rows], np.array([row.reals(2, 5) for row in rows]) * BOHR
    )


def _choose_call(file: Excerpt) -> Rassi:
    """The last RASSI if it has MEES. Otherwise the one at its geometry with most states above the lowest.

    A job for dynamics calls RASSI for each spin, and for the overlaps with the previous step.
    """
    start = file.last(_RASSI, "a RASSI calculation; add &RASSI with MEES to the input")
    last = Rassi(start.until("Start Module:"))
    if not last.text.has(r"Stop Module:\s+rassi.*rc=\s*(_RC_ALL_IS_WELL_|0\b)|Happy landing"):
        raise start.line.error(f"RASSI has no normal end: {UNFINISHED}")
    if last.has_eigenstate_matrices:
        return last
    here = [file, *(table for table in file.each(_GEOMETRY) if table.start < start.start)][-1]
    calls = [Rassi(each.until("Start Module:")) for each in here.each(_RASSI)]
    if not (calls := [call for call in calls if call.text.has(MATRICES)]):
        raise InputError.at(file.path, None, "it lacks the dipole matrix; add MEES to the &RASSI input")
    if not (calls := [call for call in calls if not call.repeats_states]):
        raise start.line.error(
            "RASSI's input states repeat each other, as for overlaps between two geometries; "
            "add a &RASSI with MEES for the states of one"
        )
    lowest = min(min(call.levels.values()) for call in calls)
    calls = [call for call in calls if min(call.levels.values()) < lowest + _SAME_ENERGY]
    return max(reversed(calls), key=lambda call: len(call.states))


def _charge(earlier: Excerpt, rassi: Rassi) -> int:
    """The monopole, or else the charge of the last wave function with as many active electrons."""
    if monopole := rassi.multipole(0, 1):
        return round(monopole[0][0, 0])
    pattern, electrons = r"(Total m|M)olecular charge\s+-?\d", rassi.kinds[rassi.states[0]][1]
    alike = earlier.each(rf"Number of electrons in active shells\s+{electrons:.0f}\s*$")
    charges = alike[-1].each(pattern) if alike else []
    return round((charges[0] if charges else earlier.last(pattern, "the molecule's charge")).line.real(-1))


def _dipoles(rassi: Rassi) -> tuple[Array, Array]:
    """The dipole matrix (n, n, 3) in e nm, and its origin."""
    components = [rassi.multipole(1, axis + 1) for axis in range(3)]
    # With symmetry, a component that vanishes is not printed.
    if not all(components) and (not any(components) or rassi.text.has(r"Nr of irreps:\s+1\s*$")):
        raise rassi.properties.line.error(
            "expected the three components of the dipole, MLTPL 1, among these properties"
        )
    dipoles, origin = np.zeros((len(rassi.states), len(rassi.states), 3)), np.zeros(3)
    for axis, component in enumerate(components):
        if component:
            dipoles[..., axis], origin = component[0] * BOHR, component[1]
    return dipoles, origin


def _doubts(file: Excerpt, rassi: Rassi) -> list[str]:
    earlier, doubts = file.before(rassi.text), []
    if (calls := len(file.each(_RASSI))) > 1:
        doubts.append(f"it calls RASSI {calls} times, and the call on line {rassi.text.line.number} is read")
    if rassi.text.has("SO-RASSI State"):
        doubts.append("the spin-free states are read, and spin-orbit couplings are left unused")
    if earlier.has("Polarizable Continuum Model|Kirkwood model"):
        doubts.append(CONTINUUM_DOUBT)
    roots = [each.line.real(-1) for each in earlier.each(r"RASSCF root number\s+\d+\s+Total energy:")]
    if any(abs(root - rassi.levels[rassi.states[0]]) < _SAME_ENERGY for root in roots):
        for module, name in ("caspt2", "CASPT2"), ("mcpdft", "MC-PDFT"):
            if file.has(rf"Start Module:\s+{module}"):
                doubts.append(
                    f"RASSI has the RASSCF energies, without the job's {name} correction; "
                    "give it the corrected states, with EJOB"
                )
    return doubts


def read_states(file: Excerpt) -> PrintedStates:
    """The states of one RASSI calculation that have the lowest one's spin and charge."""
    rassi = _choose_call(file)
    earlier, states = file.before(rassi.text), rassi.states
    dipoles, origin = _dipoles(rassi)
    return PrintedStates(
        "OpenMolcas",
        _geometry(earlier),
        _charge(earlier, rassi),
        rassi.kinds[states[0]][0],
        {state: rassi.levels[state] * HARTREE for state in states},
        {(states[i], states[j]): dipoles[i, j] for i, j in np.ndindex(dipoles.shape[:2])},
        origin,
        other_spins=len(rassi.levels) - len(states),
        doubts=_doubts(file, rassi),
    )
