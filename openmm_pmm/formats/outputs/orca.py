"""ORCA's absorption spectra (TD-DFT, CIS, ROCIS, ADC(2), EOM- and STEOM-CCSD), as of versions 2.8 to 6."""

import re

from ...units import WAVENUMBER, Array
from .excerpt import Excerpt
from .jobs import Job, Landmarks, read_ground_state, vector, with_strength
from .printed_states import PrintedStates

BANNER = r"\*\s+O\s+R\s+C\s+A\s+\*"
_LANDMARKS = Landmarks(
    table=r"^[ \t]*ABSORPTION SPECTRUM VIA TRANSITION ELECTRIC DIPOLE MOMENTS",
    geometry=r"CARTESIAN COORDINATES \(ANGSTROEM\)",
    success=r"ORCA TERMINATED NORMALLY",
    solvent=r"CPCM SOLVATION MODEL",
    request="ask for them with %tddft, %cis, %rocis or %mdci (CASSCF's are not read)",
    corrections={
        # In the echoed input, or among the functional's settings. The credits name CIS(D) in every output.
        r"(?i)^\|\s*\d+>[^#\n]*(\bdcorr[ \t=]+[1-4]|CIS\(D\))|Perturbative correction +\.+ +0\.0*[1-9]": (
            "the job has a doubles correction (CIS(D) or a double hybrid); the energies are those of its last "
            "absorption spectrum, so check that they are the corrected ones"
        )
    },
)
_REMEDY = "Only the ground state's row is read from ORCA; `openmm-pmm build` computes the whole matrix"
_CHARGE = r"Total Charge\s+Charge"
# Version 6 labels a row by root, multiplicity and symmetry: "0-1Ag -> 2-1Bu".
_TRANSITION = re.compile(r"(\d+)-(\d+)\S*\s*->\s*\d+-(\d+)\S*\s+\S+(.*)")


def _ground_dipole(job: Job, charge: int) -> dict[tuple[int, int], Array]:
    """The SCF dipole; other densities may belong to an excited state. An ion's needs a known origin."""
    origins = job.whole.each(r"origin for moment calculation|Choice of electric origin")
    if charge and not (origins and "center of mass" in origins[-1].line.text.lower()):
        return {}
    for density in job.step.each(r"^(Electron density.*\.scfp(\.tmp)?|Method\s+:\s+SCF)\s*$")[:1]:
        for total in density.each("^Total Dipole Moment")[:1]:
            return {(0, 0): vector(total.line, 4, 5, 6)}
    return {}


def read_states(file: Excerpt) -> PrintedStates:
    """The last spectrum without spin-orbit coupling; its states are numbered by their rows."""
    job = _LANDMARKS.last_job(file)
    charge = job.whole.before(job.table).last(_CHARGE, "the molecule's charge").until("Number of Electrons")
    geometry = job.step.until(r"CARTESIAN COORDINATES \(A\.U\.\)")
    states = read_ground_state("ORCA", _REMEDY, job, job.whole.until(_CHARGE), geometry, charge)
    states.dipoles, states.origin = _ground_dipole(job, states.charge), None
    for state, row in enumerate(job.table.rows(), 1):
        multiplicity = states.multiplicity
        if "spin forbidden" in row.text:
            states.other_spins += 1
            continue
        if found := _TRANSITION.fullmatch(row.text):
            if int(found[1]) != 0 or int(found[2]) != states.multiplicity:
                continue
            multiplicity, row = int(found[3]), row.with_text(f"{state} {found[4]}")
        row.expect(8, "state, energy, wavelength, oscillator strength, dipole strength, x, y, z")
        states.dipoles[0, state] = with_strength(vector(row, 5, 6, 7), row.real(4))
        states.add(state, multiplicity, row.real(1) * WAVENUMBER)
    return states
