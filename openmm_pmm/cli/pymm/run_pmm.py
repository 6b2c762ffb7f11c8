"""PyMM's run_pmm: perturbed energies and eigenvectors along a trajectory.

It keeps PyMM's conventions: atomic units, and a bare Coulomb sum over all other atoms as they stand in the
frame, so the centre must be whole and in the middle of the box. `analyze` has Ewald electrostatics.
"""

from argparse import ArgumentParser, Namespace

from ...analysis.pymm import run_pmm
from ...formats.pymm import GEOMETRY_UNITS
from ..options import add_trust_argument, atom_list, flag_adder, positive_integer


def add_arguments(parser: ArgumentParser) -> None:
    add = flag_adder(parser)
    add("-g", "--ref-geom", required=True, help="the geometry: a mass or element, then x, y, z")
    add("-gu", "--geom-units", type=str.lower, choices=GEOMETRY_UNITS, default="angstrom", help="its unit")
    add("-dm", "--dip-matrix", required=True, help="the dipole matrix: i, j, x, y, z")
    add("-e", "--energies", required=True, help="the states' energies")
    add("-ch", "--charges", help="each state's atomic charges, for the diagonal")
    add("-traj", "--trajectory-path", required=True, nargs="+", help="XTC, TRR, DCD or NetCDF")
    add("-top", "--topology-path", required=True, help="a tpr or other topology, or a list of charges (.dat)")
    add("-q", "--qc-charge", type=int, default=0, help="the centre's charge (default: 0); not used with -ch")
    add("-nm", "--mm-indexes", type=atom_list, required=True, help="the centre's atoms from 1, as 9,11:25")
    add("-nq", "--qm-indexes", type=atom_list, help="use only these atoms of the geometry")
    add("--match", action="store_true", help="reorder the geometry to fit the simulation's atoms")
    add("-o", "--output", default="pymm", help="the start of the results' names")
    add("--pre-diag", action="store_true", help="also write the Hamiltonian's diagonal")
    add("--jobs", type=positive_integer, help="processes (default: all cores, for a long run)")
    add("--overwrite", action="store_true", help="replace earlier results")
    add_trust_argument(add)


def run(args: Namespace) -> None:
    summary = run_pmm(
        args.ref_geom,
        args.dip_matrix,
        args.energies,
        args.topology_path,
        args.trajectory_path,
        args.mm_indexes,
        args.output,
        charges=args.charges,
        geometry_unit=args.geom_units,
        charge=args.qc_charge,
        subset=args.qm_indexes,
        match=args.match,
        on_match=print,
        diagonal=args.pre_diag,
        jobs=args.jobs,
        overwrite=args.overwrite,
        trust_xml=args.trust_xml,
    )
    print(summary)
