"""PyMM's run_pmm: perturbed energies and eigenvectors along a trajectory.

It keeps PyMM's conventions: atomic units, and a bare Coulomb sum over all other atoms as they stand in the
frame, so the centre must be whole and in the middle of the box. `analyze` has Ewald electrostatics.
"""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ...analysis.diagnostics import check_center, check_scale
from ...analysis.frames import analyze_frames, environment_of
from ...core.center import QuantumCenter
from ...core.center_matching import without_sites
from ...core.environment import Environment
from ...core.evaluator import Evaluator
from ...core.placement import check_elements
from ...errors import InputError, warn
from ...formats.pymm import GEOMETRY_UNITS, PymmCenter
from ...formats.trajectory.frames import Trajectory
from ...formats.trajectory.readers import Coordinates
from ...formats.trajectory.topologies import read_topology
from ...formats.xyz import Geometry, write_xyz
from ...model.model import Model
from ...storage.files import atomic_write, check_writable
from ..centers import check_atoms, matched_particles
from ..options import add_trust_argument, atom_list, positive_integer
from ._output import PymmOutput


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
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
    add("-o", "--output", default="pymm", help="the start of the results' names (default: pymm)")
    add("--pre-diag", action="store_true", help="also write the Hamiltonian's diagonal")
    add("--jobs", type=positive_integer, help="processes (default: all cores, for a long run)")
    add("--overwrite", action="store_true", help="replace earlier results")
    add_trust_argument(parser)


def _model(
    args: Namespace, given: PymmCenter, particles: list[int], environment: Environment, frame: Coordinates
) -> Model:
    """The model with its atoms in the order of `particles`."""
    if len(given.symbols) != len(particles):
        after = " after -nq" if args.qm_indexes else ""
        cause = f"it has {len(given.symbols)} atoms{after}, but -nm names {len(particles)}"
        raise InputError.at(args.ref_geom, None, cause)
    try:
        check_scale(given.geometry, given.masses, frame.positions[particles])
    except InputError as error:
        raise InputError.at(args.ref_geom, None, f"{error} Set it with -gu.") from None
    if args.match:
        order = matched_particles(given.symbols, given.geometry, particles, environment, frame)
        given = given.take(np.argsort(order).tolist())
    model = given.model(None if args.charges else args.qc_charge)
    if environment.masses is None or not environment.masses[particles].all():
        return model
    try:
        check_elements(QuantumCenter(model, particles), environment)
    except InputError as error:  # PyMM allows it, and united atoms need it
        warn(f"{error}; or use --match")
    # As in PyMM, the topology's masses place the point at which the field is taken.
    return replace(given, masses=environment.masses[particles]).model(model.charge)


def run(args: Namespace) -> None:
    endings = ["qc_geom.xyz", "eigvals.dat", "eigvecs.npy"] + ["pre_diags.dat"] * args.pre_diag
    paths = [check_writable(f"{args.output}_{ending}", args.overwrite) for ending in endings]
    given = PymmCenter.read(args.ref_geom, args.dip_matrix, args.energies, args.charges, args.geom_units)
    trajectory, topology = (
        Trajectory(args.trajectory_path),
        read_topology(args.topology_path, trust_xml=args.trust_xml),
    )
    environment, first = environment_of(topology, trajectory, "bare"), trajectory[0]
    check_atoms(particles := sorted(set(args.mm_indexes)), topology.path, topology.atoms)
    if args.qm_indexes:
        given = given.take(args.qm_indexes)
    particles = without_sites(particles, given.symbols, environment)
    model = _model(args, given, particles, environment, first)
    charges = Environment(environment.charges, site_parents=environment.site_parents)
    evaluator = Evaluator(QuantumCenter(model, particles), charges)
    check_center(evaluator(first.positions))

    with ExitStack() as outputs:
        geometry, *tables = (outputs.enter_context(atomic_write(path, args.overwrite)) for path in paths)
        write_xyz(geometry, Geometry(model.symbols, model.geometry))
        output = PymmOutput(model, len(trajectory), *tables)
        count = analyze_frames(trajectory, [evaluator], [output], jobs=args.jobs)
        fit = output.finish()
    print(f"{count} frame{'s' * (count > 1)}, {model.num_states} states; {fit}")
    print("Wrote", ", ".join(map(str, paths)))
