"""What Gaussian's, ORCA's and Q-Chem's outputs share. cclib reads the molecule and the level of theory.

It has no transition dipoles for ORCA and Q-Chem, and none between excited states, so each program's module
reads those tables itself.
"""

import io
import logging
import re
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, require
from ...geometry.elements import symbol_of_number
from ...limits import MAX_ATOMS
from ...storage.text import Line
from ...units import ANGSTROM, BOHR, DEBYE, Array
from ..xyz import Geometry
from .excerpt import Excerpt
from .printed_states import CONTINUUM_DOUBT, UNFINISHED, PrintedStates

# Vectors and their squares are printed with four decimals or more, in atomic units.
_ROUNDING = 1e-4
# cclib would take a blank line for the end of the molecule.
_GAP_AMONG_ATOMS = re.compile(r"(\.\d+ *\n)\s*\n(?=.*([ \t]+-?\d+\.\d+){3} *\n)")


def unused(correction: str) -> str:
    """The doubt about a job whose result is not the table that is read."""
    return f"the job's {correction} is left unused: the energies are the uncorrected ones of its table"


@dataclass(frozen=True)
class Job:
    """The job with a file's last table of excited states; `step` starts at that table's geometry."""

    whole: Excerpt
    step: Excerpt
    table: Excerpt
    doubts: list[str]


@dataclass(frozen=True)
class Landmarks:
    """Patterns in a program's output, and the input that asks it for excited states.

    `corrections` has a pattern for each correction to the table's energies, and the doubt that it raises.
    """

    table: str
    geometry: str
    success: str
    solvent: str
    request: str
    corrections: dict[str, str]

    def last_job(self, file: Excerpt) -> Job:
        """Find the last excited states, and refuse them if their job did not finish."""
        if not file.has(self.table) and not file.has(self.success):
            raise InputError.at(file.path, None, f"it has no excited states, and no normal end: {UNFINISHED}")
        table = file.last(self.table, f"excited states with transition dipoles; {self.request}")
        if not table.has(self.success):
            raise table.line.error(f"no normal end follows these excited states: {UNFINISHED}")
        end = table.first(self.success, "a normal end")
        whole = [file, *file.before(table).each(self.success)][-1].before(end)
        step = whole.before(table).last(self.geometry, "the geometry of its excited states")
        doubts = []
        if file.before(step).has(self.table):
            doubts.append(
                f"it has excited states of several steps or jobs, and the last are read (line {table.line.number})"
            )
        if whole.has(self.solvent):
            doubts.append(CONTINUUM_DOUBT)
        doubts += [doubt for pattern, doubt in self.corrections.items() if whole.has(pattern)]
        return Job(whole, Excerpt(file.path, file.whole, step.start, end.start), table.before(end), doubts)


def read_ground_state(program: str, remedy: str, job: Job, *parts: Excerpt) -> PrintedStates:
    """The last geometry in some parts of a job, with its charge and spin, by cclib's parser for the program.

    It gets no more than it needs, since it stops at any section that a newer program prints differently.
    """
    reader = getattr(require("cclib.parser", "outputs"), program.replace("-", ""))
    text = "".join(part.text for part in parts)
    if not re.search(r".\n.", text):  # double-spaced, as when line ends were converted twice
        text = text.replace("\n\n", "\n")
    text = _GAP_AMONG_ATOMS.sub(r"\1", text) + "\n" * 5
    try:
        data = reader(io.StringIO(text), loglevel=logging.CRITICAL).parse()
        numbers, positions = np.asarray(data.atomnos), np.asarray(data.atomcoords[-1]) * ANGSTROM
        real = numbers > 0  # not ghost atoms
        frame = Geometry([symbol_of_number(number) for number in numbers[real]], positions[real])
        charge, multiplicity = int(data.charge), int(data.mult)
    except Exception as error:  # cclib has no exception of its own
        cause = (
            f"cclib cannot read the molecule's geometry, charge and spin ({type(error).__name__}: {error})"
        )
        raise InputError.at(parts[0].path, None, cause) from None
    if not 1 <= len(frame.symbols) <= MAX_ATOMS or not np.isfinite(frame.positions).all():
        raise InputError.at(parts[0].path, None, f"expected the finite positions of 1 to {MAX_ATOMS} atoms")
    names = {"package_version": "version", "functional": "functional", "basis_set": "basis"}
    found = {name: str(data.metadata[key]) for key, name in names.items() if data.metadata.get(key)}
    return PrintedStates(
        program, frame, charge, multiplicity, remedy=remedy, doubts=job.doubts, provenance=found
    )


def vector(row: Line, *columns: int) -> Array:
    """The dipole in three columns of atomic units, in e nm."""
    return np.array([row.real(column) for column in columns]) * BOHR


def debye_row(heading: Excerpt) -> Array:
    """The dipole on the line "X x Y y Z z" in debye under a heading, in e nm."""
    row = heading.after_line().line
    return np.array([row.real(column) for column in (1, 3, 5)]) * DEBYE


def with_strength(dipole: Array, strength: float) -> Array:
    """A transition dipole whose square is the printed dipole strength, in atomic units.

    Coupled cluster has a left and a right dipole, and the strength is their product.
    """
    size = np.linalg.norm(dipole) / BOHR
    if size == 0 or abs(size**2 - strength) < _ROUNDING * (1 + 2 * size):
        return dipole
    return dipole * np.sqrt(max(strength, 0)) / size
