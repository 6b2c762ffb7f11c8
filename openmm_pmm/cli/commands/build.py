"""Build a model of a molecule from quantum chemistry.

It has the states' energies, the full matrices of atomic charges, dipoles and quadrupoles, and force-field
parameters. Without a surface it is a rigid PMM model.
"""

import argparse
import sys

import numpy as np

from ... import builder
from ...builder.level import CHARGE_SCHEMES, DIABATIZATIONS, SURFACES
from ...errors import InputError, require
from ...excitons.polarization.parameters import WATER_SETS
from ...model.model import EXPANSIONS, Model
from ...storage.files import check_output
from ...units import DEBYE, EV, HARTREE, WAVENUMBER, oscillator_strengths
from ..level import add_level_arguments, level_from
from ..scan import add_scan_argument, scan_from, scan_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("geometry", help="an xyz file, in angstrom")
    parser.add_argument("-o", "--out", required=True, metavar="MODEL.h5", help="the model file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_level_arguments(parser)
    add_scan_argument(parser)
    add = parser.add_argument_group("model").add_argument
    add("--optimize", action="store_true", help="first optimise the ground state's geometry")
    add("--charges", type=str.lower, choices=CHARGE_SCHEMES, default="natural", help="default: natural")
    add("--expansion", choices=EXPANSIONS, help="what feels the environment (default: charges)")
    add("--diabatize", choices=DIABATIZATIONS, help="default: the adiabatic states; block needs casscf")
    add("--surface", type=str.lower, choices=SURFACES, help="linear or quadratic vibronic coupling")
    add("--solvent", metavar="FILE.pdb", help="polarizable waters, in the geometry's frame (cis, tda, tddft)")
    add("--water", type=str.lower, choices=WATER_SETS, help="their parameters (default: b3lyp)")
    add(
        "--parameters",
        metavar="FILE",
        help="the force field: an Amber or GROMACS topology, or an OpenMM XML file (default: a generic one)",
    )


def run(args: argparse.Namespace) -> None:
    """Build the model, save it, and report on it."""
    level = level_from(args)
    out = check_output(args.out, args.overwrite, (args.geometry, args.parameters, args.solvent))
    if args.water and not args.solvent:
        raise InputError("--water needs --solvent")
    require("pyscf", "build")
    if args.optimize:
        require("geometric", "build")
    solvent = args.solvent and builder.PolarizableEmbedding.read_water(args.solvent, args.water or "b3lyp")
    if not args.quiet:
        print(f"{args.geometry}: {level.states} states at {level}", file=sys.stderr)
    model = builder.build_model(
        args.geometry,
        level,
        optimize=args.optimize,
        charges=args.charges,
        expansion=args.expansion,
        diabatize=args.diabatize,
        surface=args.surface,
        scan=scan_from(args),
        parameters=args.parameters,
        solvent=solvent,
        progress=not args.quiet,
    )
    model.save(out, args.overwrite)
    print(report(model))
    print(f"Wrote {out}")


def report(model: Model) -> str:
    """A built model's states, and how good its multipoles are."""
    energies, vectors = np.linalg.eigh(model.reference_hamiltonian)
    gaps, dipoles = energies - energies[0], np.einsum("ia,ijx,jb->abx", vectors, model.dipole_matrix, vectors)
    strengths = oscillator_strengths(gaps, dipoles[0])
    lines = [
        f"{model.provenance['level']}: ground state {energies[0] / HARTREE:.8f} hartree",
        f"{'state':>7}{'energy (eV)':>14}{'oscillator strength':>22}{'dipole (debye)':>17}",
    ]
    for i, (gap, strength) in enumerate(zip(gaps, strengths, strict=True)):
        lines.append(f"{i:7}{gap / EV:14.4f}{strength:22.5f}{np.linalg.norm(dipoles[i, i]) / DEBYE:17.3f}")
    if "spin squared" in model.provenance:
        lines.append(f"<S^2>: {model.provenance['spin squared']}")
    if (frequencies := getattr(model.surface, "frequencies", None)) is not None:
        lines.append("Frequencies (cm-1): " + " ".join(f"{value:.0f}" for value in frequencies / WAVENUMBER))
    lines += scan_report(model)
    lines += ["", model.provenance["quality"], ""]
    lines.append(f"Charges: {model.provenance['charges']}. Expansion in use: {model.expansion}.")
    lines.append(f"Force field: {model.provenance['force field']}.")
    return "\n".join(lines)
