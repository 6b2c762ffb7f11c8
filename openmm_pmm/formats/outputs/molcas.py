"""OpenMolcas's RASSI: the spin-free states, and the dipole matrix that MEES prints."""

import re
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...model.limits import MAX_ATOMS
from ...units import BOHR, HARTREE, Array
from ..text import Line, is_number
from ..xyz import Frame
from .excerpt import Excerpt
from .states import CONTINUUM_DOUBT, UNFINISHED, PrintedStates

BANNER = r"OPENMOLCASOPENMOLCAS|This run of MOLCAS|^--- Start Module: "
_MEES = "the dipole matrix; add MEES to the &RASSI input"
_LARGEST_LABEL = 10**5


def _label(line: Line, column: int) -> int:
    return line.integer(column, "the state", 1, _LARGEST_LABEL)


def _symbol(row: Line, elements: set[str]) -> str:
    """The element that an atom's label starts with. The basis sets' `elements` tell a carbon CA from calcium."""
    letters = re.split(r"[^A-Za-z]", row.words[1])[0].upper()
    if letters[:2] in elements or letters[:1] not in elements:
        with suppress(InputError):
            return row.with_text(letters[:2] or row.words[1]).symbol(0)
    return row.with_text(letters[:1] or row.words[1]).symbol(0)


def _geometry(earlier: Excerpt) -> Frame:
    table = earlier.last(
        r"Cartesian Coordinates\s+/\s+Bohr", "the geometry, which &GATEWAY or &SEWARD prints"
    )
    if table.has(r"Start Module:\s+(slapaf|dynamix)"):
        raise table.line.error("the atoms move after this geometry; run &RASSI in a job at the final one")
    rows = table.rows()
    if not 1 <= len(rows) <= MAX_ATOMS:
        raise table.line.error(f"expected 1 to {MAX_ATOMS} atoms, found {len(rows)}")
    for row in rows:
        row.expect(8, "number, label, and x, y, z in bohr and in angstrom")
    elements = {name.upper() for name in re.findall(r"Basis set label:\s*([A-Za-z]+)\.", earlier.text)}
    return Frame([_symbol(row, elements) for row in rows], np.array([row.reals(2, 5) for row in rows]) * BOHR)


def _spins(rassi: Excerpt, states: list[int]) -> dict[int, float]:
    """Each state's multiplicity, which is that of its JobIph file."""
    spins = [each.line.real(-1) for each in rassi.each("SPIN MULTIPLICITY:")]
    if len(set(spins)) <= 1:
        return dict.fromkeys(states, spins[0] if spins else 0)
    if not rassi.has("index according to input order"):
        raise rassi.line.error("this version renumbers its states, so give &RASSI states of one spin only")
    lines = [each.line for each in rassi.each(r"^[ \t]*JobIph:")]
    files = [
        line.integer(i, "the JobIph", 1, len(spins)) for line in lines for i in range(1, len(line.words))
    ]
    if sorted(states) != list(range(1, len(files) + 1)):
        raise rassi.line.error(f"{len(files)} states are listed, but {len(states)} have an energy")
    return {state: spins[file - 1] for state, file in enumerate(files, 1)}


def _matrix(block: Excerpt, states: list[int]) -> tuple[dict[tuple[int, int], float], Array]:
    """A property's elements, printed a few columns at a time, and its origin in nm."""
    origin = block.first("ORIGIN", "a property's origin").line
    origin.expect(4, "ORIGIN and three coordinates")
    elements: dict[tuple[int, int], float] = {}
    for part in block.each(r"^[ \t]*STATE\b"):
        header = part.line
        columns = [_label(header, i) for i in range(1, len(header.words))]
        for row in part.rows():
            row.expect(1 + len(columns), "a state and its matrix elements")
            elements |= {(_label(row, 0), j): value for j, value in zip(columns, row.reals(1), strict=True)}
    if set(elements) != {(i, j) for i in states for j in states}:
        raise block.line.error(f"expected the elements between {len(states)} states, found {len(elements)}")
    return elements, np.array(origin.reals(1)) * BOHR


def _multipole(section: Excerpt, order: int, component: int) -> list[Excerpt]:
    found = section.each(rf"(?i)PROPERTY:\s+MLTPL\s+{order}\s+COMPONENT:\s+{component}\b")
    return [block.until("PROPERTY:") for block in found[:1]]


def _charge(earlier: Excerpt, section: Excerpt, states: list[int]) -> int:
    for block in _multipole(section, 0, 1):
        return round(_matrix(block, states)[0][states[0], states[0]])
    line = earlier.last(r"(Total m|M)olecular charge\s+-?\d", "the molecule's charge").line
    return round(line.real(-1))


def read_states(file: Excerpt) -> PrintedStates:
    """The states of the last RASSI that have the lowest one's spin."""
    rassi = file.last(r"Start Module:\s+rassi", "a RASSI calculation; add &RASSI with MEES to the input")
    earlier, rassi = file.before(rassi), rassi.until("Start Module:")
    if not rassi.has(r"Stop Module:\s+rassi.*rc=\s*(_RC_ALL_IS_WELL_|0\b)|Happy landing"):
        raise rassi.line.error(f"RASSI has no normal end: {UNFINISHED}")
    section = rassi.first(r"MATRIX ELEMENTS OF 1-ELECTRON OPERATORS\s+FOR THE SPIN-FREE EIGENSTATES", _MEES)
    section = section.until(r"^--\s*$|MATRIX ELEMENTS OF 1-ELECTRON")
    levels = {}
    for each in rassi.each(r"[: \t]RASSI State\s+\d+\s+Total energy:"):
        line = each.line
        column = next(i for i, word in enumerate(line.words) if is_number(word) or i == len(line.words) - 1)
        levels[_label(line, column)] = line.real(-1) * HARTREE
    if not levels:
        raise rassi.line.error("RASSI gives no state's total energy")
    states = sorted(levels, key=levels.__getitem__)
    spins = _spins(rassi, states)
    kept = [state for state in states if spins[state] == spins[states[0]]]

    dipoles = {(i, j): np.zeros(3) for i in kept for j in kept}
    origin, blocks = np.zeros(3), [_multipole(section, 1, axis + 1) for axis in range(3)]
    # With symmetry, a component that vanishes is not printed.
    if not all(blocks) and (not any(blocks) or rassi.has(r"Nr of irreps:\s+1\s*$")):
        raise section.line.error(
            "expected the three components of the dipole, MLTPL 1, among these properties"
        )
    for axis, found in enumerate(blocks):
        for block in found:
            elements, origin = _matrix(block, states)
            for pair, dipole in dipoles.items():
                dipole[axis] = elements[pair] * BOHR
    doubts = []
    if rassi.has("SO-RASSI State"):
        doubts.append("the spin-free states are read, and spin-orbit couplings are left unused")
    if earlier.has("Polarizable Continuum Model|Kirkwood model"):
        doubts.append(CONTINUUM_DOUBT)
    return PrintedStates(
        "OpenMolcas",
        _geometry(earlier),
        _charge(earlier, section, states),
        {state: levels[state] for state in kept},
        dipoles,
        origin,
        "",
        len(states) - len(kept),
        doubts,
        {"multiplicity": f"{spins[states[0]]:g}"},
    )
