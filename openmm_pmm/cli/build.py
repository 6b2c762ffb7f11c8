"""Build a model of a molecule from quantum chemistry.

It has the states' energies, the full matrices of atomic charges, dipoles and quadrupoles, and force-field
parameters. Without a surface it is a rigid PMM model.
"""

import argparse
import os
import re
import sys

import numpy as np

from .. import builder
from ..builder.level import CHARGE_SCHEMES, DIABATIZATIONS, METHODS, SURFACES, Level
from ..errors import InputError
from ..excitons.parameters import WATER_SETS
from ..files import check_writable
from ..model.model import EXPANSIONS, Model
from ..units import BOHR, DEBYE, EV, HARTREE, WAVENUMBER
from ._scan import add_scan_argument, scan_from, scan_report
from .options import atom_list, positive_integer, whole_number


def _active_space(text: str) -> tuple[int, int]:
    if (match := re.fullmatch(r"\(?\s*(\d+)e?\s*[,/ ]\s*(\d+)o?\s*\)?", text.strip())) is None:
        raise argparse.ArgumentTypeError(f"expected ELECTRONS,ORBITALS such as 4,3, found '{text}'")
    return int(match[1]), int(match[2])


def add_level_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """The flags that `level_from` reads."""
    group = parser.add_argument_group("level of theory")
    add = group.add_argument
    add("--method", required=required, type=str.lower, choices=METHODS)
    add("--basis", required=required, help="a name that PySCF knows, such as 6-31G* or cc-pVDZ")
    add("--states", required=required, type=positive_integer, metavar="N", help="the ground state included")
    add("--charge", type=int, default=0, metavar="Q", help="the net charge (default 0)")
    add("--spin", type=whole_number, default=0, metavar="2S", help="unpaired electrons (default 0)")
    add("--xc", help="the functional, for tda and tddft")
    add(
        "--active",
        type=_active_space,
        metavar="ELECTRONS,ORBITALS",
        help="the active space of casscf; with cisd, the references of a multireference calculation",
    )
    add(
        "--active-orbitals",
        type=atom_list,
        metavar="LIST",
        help="the Hartree-Fock orbitals, counted from 1, that become active (default: the frontier ones)",
    )
    add(
        "--higher-spin",
        type=whole_number,
        default=0,
        metavar="N",
        help="for casscf: also average the orbitals over N states of the next higher spin, such as triplets",
    )
    add(
        "--averaged-states",
        type=positive_integer,
        metavar="N",
        help="for cisd with --active: the states that the orbitals average over (default: all)",
    )
    add("--density-fitting", action=argparse.BooleanOptionalAction, help="default: above 100 basis functions")
    add("--frozen-core", action="store_true", help="no excitations from inner shells")
    add("--grid", type=whole_number, default=3, metavar="LEVEL", help="of the DFT grid, 0-9 (default 3)")


def level_from(args: argparse.Namespace) -> Level:
    """The level of theory on a command line."""
    return Level(
        args.method,
        args.basis,
        args.states,
        charge=args.charge,
        spin=args.spin,
        xc=args.xc,
        active=args.active,
        active_orbitals=args.active_orbitals,
        averaged_states=args.averaged_states,
        higher_spin=args.higher_spin,
        density_fitting=args.density_fitting,
        frozen_core=args.frozen_core,
        grid=args.grid,
    )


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
    level, out = level_from(args), check_writable(args.out, args.overwrite)
    if not os.access(out.parent, os.W_OK):
        raise InputError.at(out, None, "its folder cannot be written to")
    for source in filter(None, (args.geometry, args.parameters, args.solvent)):
        if out.exists() and os.path.exists(source) and out.samefile(source):
            raise InputError.at(out, None, "this is an input; give the model another name")
    if args.water and not args.solvent:
        raise InputError("--water needs --solvent")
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
    strengths = 2 / 3 * gaps / HARTREE * np.sum((dipoles[0] / BOHR) ** 2, axis=1)
    lines = [
        f"{model.provenance['level']}: ground state {energies[0] / HARTREE:.8f} hartree",
        f"{'state':>7}{'energy (eV)':>14}{'oscillator strength':>22}{'dipole (debye)':>17}",
    ]
    for i, (gap, strength) in enumerate(zip(gaps, strengths, strict=True)):
        lines.append(f"{i:7}{gap / EV:14.4f}{strength:22.5f}{np.linalg.norm(dipoles[i, i]) / DEBYE:17.3f}")
    if "spin squared" in model.provenance:
        lines.append(f"<S^2>: {model.provenance['spin squared']}")
    if (frequencies := getattr(model.hamiltonian, "frequencies", None)) is not None:
        lines.append("Frequencies (cm-1): " + " ".join(f"{value:.0f}" for value in frequencies / WAVENUMBER))
    lines += scan_report(model)
    lines += ["", model.provenance["quality"], ""]
    lines.append(f"Charges: {model.provenance['charges']}. Expansion in use: {model.expansion}.")
    lines.append(f"Force field: {model.provenance['force field']}.")
    return "\n".join(lines)
