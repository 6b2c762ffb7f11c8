"""Gaussian's CIS, CIS(D), TD and EOM-CCSD outputs."""

import re

from ...limits import MAX_STATES
from ...storage.text import Line
from ...units import EV, Array
from .excerpt import Excerpt
from .jobs import Job, Landmarks, debye_row, read_ground_state, unused, vector, with_strength
from .printed_states import PrintedStates

BANNER = r"Entering Gaussian System|Copyright \(c\).*Gaussian, Inc\.|^\s*Gaussian \d\d:\s"
_LANDMARKS = Landmarks(
    table=r"Ground to excited state [Tt]ransition electric dipole",
    geometry=r"(Standard|Input|Z-Matrix) orientation:",
    success=r"Normal termination of Gaussian",
    solvent=r"Polarizable Continuum Model",
    request="ask for them with TD, CIS or EOMCCSD",
    corrections={
        r"Corrected transition energy|Total energy after correction": unused(
            "corrected linear response (cLR)"
        ),
        r"After PCM corrections, the energy is": unused("state-specific solvation (external iteration)"),
        r"^[ \t]*E2\([\w-]+\)\s*=": unused("double hybrid's second-order term"),
    },
)
_REMEDY = "AllTransitionDensities prints the dipoles between excited states, and Density one state's own"
_STATE = r"Excited State\s+(\d+):\s*(\S+?)\s*-\S*\s+(\S+) eV"
_SPINS = {"Singlet": 1, "Doublet": 2, "Triplet": 3, "Quartet": 4, "Quintet": 5}
_MOST_STATES = 10 * MAX_STATES  # of all spins


def _state(row: Line, column: int) -> int:
    return row.integer(column, "the state", 1, _MOST_STATES)


def _permanent_dipoles(table: Excerpt) -> dict[tuple[int, int], Array]:
    """Each population analysis is of the ground state or, with Density=Current, of the chosen root."""
    dipoles: dict[tuple[int, int], Array] = {}
    for analysis in table.each("Population analysis using the"):
        analysis = analysis.until("Population analysis using the")
        density = analysis.line.text.lower()
        if "the scf density" in density:
            state = 0
        elif "the ci density" in density and (marks := table.each("This state for optimization")):
            line = table.before(marks[0]).last(_STATE, "its excited states").line
            state = int(line.words[2].rstrip(":"))
        else:
            continue
        for moment in analysis.each(r"Dipole moment \(.*Debye\)")[:1]:
            dipoles[state, state] = debye_row(moment)
    return dipoles


def _correct_for_doubles(states: PrintedStates, job: Job) -> None:
    """Take the CIS(D) energies, which follow the CIS table, if the job has any. States without one are left out."""
    heading, result = r"CIS\(D\) Correction to the", r"CIS\(D\) Exc\. E:"
    if not job.table.has(f"{heading}|{result}"):
        if job.whole.has(r"(?i)^ #.*CIS\(D\)"):
            states.doubts.append("it asks for CIS(D), but prints no such energies: those of CIS are read")
        return
    corrected = {0: 0.0}
    for section in job.table.each(heading, "the states' numbers of its CIS(D) energies"):
        line = section.until(heading).first(result, "the energy of a CIS(D) correction").line
        if (found := re.search(r"(\S+)\s+eV", line.text)) is None:
            raise line.error("expected the CIS(D) excitation energy in eV")
        number = section.line.with_text(section.line.text.partition("state")[2])
        corrected[_state(number, 0)] = line.with_text(found[1]).real(0) * EV
    if lacking := [str(state) for state in states.energies if state not in corrected]:
        states.doubts.append(f"states without a CIS(D) energy are left out ({', '.join(lacking)})")
    states.doubts.append("the energies are those of CIS(D), and the dipoles those of CIS")
    states.energies = {state: corrected[state] for state in states.energies if state in corrected}


def read_states(file: Excerpt) -> PrintedStates:
    """The last excited states, in the last orientation that was printed before them."""
    job = _LANDMARKS.last_job(file)
    parts = job.whole.until(_LANDMARKS.geometry), job.step.before(job.table)
    states = read_ground_state("Gaussian", _REMEDY, job, *parts)
    dipoles = states.dipoles
    for row in job.table.rows():
        dipole = vector(row, 1, 2, 3)
        dipoles[0, _state(row, 0)] = with_strength(dipole, row.real(4)) if len(row.words) > 5 else dipole
    for match in job.table.each(_STATE):
        line = match.line
        if (found := re.search(_STATE, line.text)) is None:
            raise line.error("expected a state's number, spin and energy on one line")
        fields = line.with_text(" ".join(found.groups()))
        state, spin = _state(fields, 0), fields.words[1]
        multiplicity = fields.real(1) if spin[0].isdigit() else _SPINS.get(spin, states.multiplicity)
        states.add(state, multiplicity, fields.real(2) * EV)
    for among in job.table.each(r"Excited to excited state [Tt]ransition electric dipole")[:1]:
        dipoles |= {(_state(row, 0), _state(row, 1)): vector(row, 2, 3, 4) for row in among.rows()}
    _correct_for_doubles(states, job)
    dipoles |= _permanent_dipoles(job.table)
    return states
