"""Q-Chem's CIS and TDDFT outputs, with the whole dipole matrix if STS_MOM was set."""

import numpy as np

from ...limits import MAX_STATES
from ...storage.text import Line
from ...units import BOHR, EV, Array
from .excerpt import Excerpt
from .jobs import Job, Landmarks, debye_row, read_ground_state, unused, vector
from .printed_states import PrintedStates

BANNER = r"Welcome to Q-Chem"
_LANDMARKS = Landmarks(
    table=r"^[ \t]*(CIS|RPA|TDDFT|TDDFT/TDA) Excitation Energies",
    geometry=r"Standard Nuclear Orientation",
    success=r"Thank you very much for using Q-Chem",
    solvent=r"(?i)^[ \t]*solvent_method[ \t=]+(?!0|false)\w",
    request="CIS and TDDFT are read (CIS_N_ROOTS)",
    corrections={
        r"^[ \t]*(RI-)?CIS\(D\) Excitation Energies": unused("CIS(D) correction"),
        r"^[ \t]*SOS-CIS\(D0?\) Excitation Energies": unused("SOS-CIS(D) correction"),
        r"^[ \t]*(Solving for EOM|EOM\S+ transition)": unused("EOM-CC result"),
        r"(?i)\bpt(SS|LR)\b|SS-PCM|^[ \t]*StateSpecific[ \t=]+(?!false)\w": unused(
            "state-specific solvent correction (ptSS, ptLR)"
        ),
    },
)
_REMEDY = "Q-Chem prints the whole matrix with STS_MOM = TRUE"
_STATE = r"Excited state\s+\d+: excitation energy \(eV\)"
_SPINS = {"Singlet": 1, "Triplet": 3}
# The list of states gives transition moments with four decimals.
_ROUNDING = 2e-4 * BOHR


def _number(row: Line, column: int) -> int:
    return row.with_text(row.text.replace(":", " ")).integer(column, "the state", 0, 10 * MAX_STATES)


def _multiplicity(state: Excerpt, ground: float) -> float:
    for label in state.each("Multiplicity:"):
        return _SPINS.get(label.line.words[-1], ground)
    for square in state.each(r"<S\*\*2>\s*:"):
        return float(np.sqrt(1 + 4 * abs(square.line.real(-1))))
    return ground


def _state_to_state(table: Excerpt) -> dict[tuple[int, int], Array]:
    """STS_MOM's tables. They hold the electrons' position, the dipole's opposite, and RPA's follow TDA's."""
    dipoles: dict[tuple[int, int], Array] = {}
    for section in table.each("STATE-TO-STATE TRANSITION MOMENTS")[-1:]:
        section = section.until("END OF TRANSITION MOME")
        for block in section.each("Electron Dipole Moments of"):
            dipoles |= {(_number(row, 0),) * 2: -vector(row, 1, 2, 3) for row in block.rows()}
        for block in section.each("Transition Moments Between"):
            dipoles |= {(_number(row, 0), _number(row, 1)): -vector(row, 2, 3, 4) for row in block.rows()}
    return dipoles


def _ground_dipole(step: Excerpt) -> Array | None:
    for moments in step.each("Cartesian Multipole Moments")[-1:]:
        for dipole in moments.each(r"Dipole Moment \(Debye\)")[:1]:
            return debye_row(dipole)
    return None


def _charge(job: Job, states: PrintedStates) -> int:
    """cclib counts protons less electrons, which is too many by those that a core potential replaces."""
    for analysis in job.step.each("Ground-State Mulliken Net Atomic Charges")[:1]:
        for total in analysis.each("Sum of atomic charges")[:1]:
            return round(total.line.real(-1))
    for given in job.whole.each(r"(?i)^[ \t]*\$molecule\s+[+-]?\d+[ \t]+\d+[ \t]*$")[:1]:
        return round(given.after_line().line.real(0))
    if job.whole.has(r"(?i)^[ \t]*ecp[ \t=]+\w|Requested basis set is def2"):
        states.doubts.append(
            f"it prints no net charge; {states.charge} is counted, which is wrong with a core potential"
        )
    return states.charge


def read_states(file: Excerpt) -> PrintedStates:
    """The last excited states (RPA's where TDA's precede them), in the standard nuclear orientation."""
    job = _LANDMARKS.last_job(file)
    start = job.whole.until("Requested basis set|There are.*shells")
    states = read_ground_state("Q-Chem", _REMEDY, job, start, job.step.until("Nuclear Repulsion Energy"))
    states.charge, dipoles = _charge(job, states), states.dipoles
    for state in job.table.first(_STATE, "its excited states").until(r"^[ \t]*-{20,}").each(_STATE):
        state = state.until(_STATE)
        number = _number(state.line, 2)
        moment = state.first(r"Trans\. Mom\.:", f"the moment of state {number}").line
        dipoles[0, number] = -vector(moment, 2, 4, 6)
        states.add(number, _multiplicity(state, states.multiplicity), state.line.real(-1) * EV)
    matrix = _state_to_state(job.table)
    if matrix and any(
        (0, j) not in matrix or np.abs(np.abs(matrix[0, j]) - np.abs(dipoles[0, j])).max() > _ROUNDING
        for j in states.energies.keys() - {0}
    ):
        states.doubts.append("its state-to-state moments belong to other states, and are left unused")
        matrix = {}
    dipoles |= {(i, j): dipole for (i, j), dipole in matrix.items() if i != j}
    if (ground := _ground_dipole(job.step)) is not None:
        # Differences, since the tables leave out the nuclei.
        dipoles[0, 0] = ground
        if (0, 0) in matrix:
            dipoles |= {(i, j): ground + mu - matrix[0, 0] for (i, j), mu in matrix.items() if i == j}
    return states
