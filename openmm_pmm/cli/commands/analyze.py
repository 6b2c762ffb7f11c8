"""Spectra and eigenstates along an existing trajectory.

Reads XTC, TRR, DCD or Amber NetCDF frames one at a time, and writes the spectrum, its plot and each frame's
energies into a folder.
"""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from ...analysis.diagnostics import check_center, warn_of_doubtful_dipoles
from ...analysis.frames import SUMS, analyze_frames, environment_of
from ...core.center import QuantumCenter
from ...core.center_matching import without_sites
from ...core.environment import Environment
from ...core.evaluator import Evaluator
from ...errors import InputError, warn
from ...formats.load import load_model
from ...formats.trajectory.frames import Trajectory
from ...formats.trajectory.readers import Coordinates
from ...formats.trajectory.topologies import read_topology
from ...model.model import EXPANSIONS, Model
from ...storage.files import check_results_folder
from .. import _analyses
from ..centers import check_atoms, matched_particles
from ..options import add_trust_argument, atom_list, positive_integer, whole_number
from ..outputs import results_folder

_SUM_NAMES = {"ewald": "the Ewald sum", "bare": "the bare Coulomb sum", "reaction-field": "a reaction field"}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--model", required=True, help="a shipped model's name, or a model file")
    parser.add_argument(
        "--top", required=True, help="prmtop, tpr, top, psf, OpenMM System XML, or a list of charges (.dat)"
    )
    parser.add_argument(
        "--traj", required=True, nargs="+", action="extend", help="XTC, TRR, DCD or NetCDF files, in order"
    )
    parser.add_argument("--out", type=Path, default=Path("analysis"), help="the folder (default: analysis)")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")

    center = parser.add_argument_group("the centre; several give the mean spectrum per molecule")
    which = center.add_mutually_exclusive_group(required=True)
    which.add_argument(
        "--atoms", type=atom_list, action="append", help="from 1, in the model's order, as 1-4,9; may repeat"
    )
    which.add_argument("--select", help="in MDAnalysis's language, as 'resname URA'")
    center.add_argument("--structure", help="a PDB or GRO file with the names that the topology lacks")
    center.add_argument("--match", action="store_true", help="find the atoms' order by element and bonds")
    center.add_argument(
        "--caps", type=atom_list, default=[], help="the model's atoms, from 1, that cap cut bonds"
    )

    method = parser.add_argument_group("electrostatics")
    method.add_argument("--expansion", choices=EXPANSIONS, help="default: the model's own")
    method.add_argument(
        "--sum", choices=SUMS, help="default: an XML System's own, else ewald if there is a box"
    )

    frames = parser.add_argument_group("frames, counted from 0")
    frames.add_argument("--start", type=whole_number, default=0, help="the first to use")
    frames.add_argument("--stop", type=whole_number, help="the first not to use")
    frames.add_argument("--stride", type=positive_integer, default=1, help="use every n-th")
    frames.add_argument(
        "--jobs", type=positive_integer, help="processes (default: all cores, for a long run)"
    )
    frames.add_argument(
        "--scheduler", metavar="ADDRESS", help="a running Dask scheduler whose workers can read the files"
    )
    for module in _analyses.modules():
        module.add_arguments(parser)
    add_trust_argument(parser)


def _center(
    args: Namespace, model: Model, particles: list[int], environment: Environment, frame: Coordinates
) -> QuantumCenter:
    real = [atom for atom in range(model.num_atoms) if atom not in args.caps]
    if args.match:
        symbols = [model.symbols[atom] for atom in real]
        particles = matched_particles(symbols, model.geometry[real], particles, environment, frame)
    place = dict(zip(real, particles, strict=True))
    return QuantumCenter(model, [place.get(atom) for atom in range(model.num_atoms)])


def _molecules(
    groups: list[list[int]], model: Model, caps: list[int], environment: Environment
) -> list[list[int]]:
    """Each group cut into the centres that it holds, one after another, without their virtual sites."""
    if len(set(caps)) != len(caps) or max(caps, default=0) >= model.num_atoms or len(caps) == model.num_atoms:
        raise InputError(f"--caps must name some of the model's {model.num_atoms} atoms, each once")
    symbols = [symbol for atom, symbol in enumerate(model.symbols) if atom not in caps]
    groups, size = [without_sites(group, symbols, environment) for group in groups], len(symbols)
    for group in groups:
        if len(group) % size:
            raise InputError(
                f"the model has {size} atoms{' besides its caps' * bool(caps)} ({' '.join(model.symbols)}), "
                f"but {len(group)} are chosen"
            )
    return [group[start : start + size] for group in groups for start in range(0, len(group), size)]


def run(args: Namespace) -> None:
    check_results_folder(args.out, [] if args.overwrite else ["states.csv"])
    if args.structure and args.select is None:
        warn("--structure is not used: it names the atoms for --select")
    model = load_model(args.model).with_expansion(args.expansion)
    warn_of_doubtful_dipoles(model)
    trajectory, topology = Trajectory(args.traj), read_topology(args.top, trust_xml=args.trust_xml)
    environment = environment_of(topology, trajectory, args.sum)
    first = trajectory[min(args.start, len(trajectory) - 1)]
    groups = args.atoms or [topology.select(args.select, first, args.structure)]
    molecules = _molecules(groups, model, args.caps, environment)
    for atoms in molecules:
        check_atoms(atoms, topology.path, topology.atoms)
    centers = [_center(args, model, atoms, environment, first) for atoms in molecules]
    evaluators = [Evaluator(center, environment) for center in centers]
    check_center(evaluators[0](first.positions, first.box))

    with results_folder(args.out), ExitStack() as outputs:
        setup = _analyses.Setup(centers, environment, topology, args.out, args.overwrite, outputs)
        analyses = [analysis for module in _analyses.modules() for analysis in module.analyses(args, setup)]
        frames = slice(args.start, args.stop, args.stride)
        count = analyze_frames(trajectory, evaluators, analyses, frames, args.jobs, scheduler=args.scheduler)
        summaries = [analysis.finish() for analysis in analyses]
    print(
        f"{count} frame{'s' * (count > 1)}, {len(centers)} centre{'s' * (len(centers) > 1)} among "
        f"{topology.atoms} particles; expansion: {model.expansion}, with {_SUM_NAMES[environment.method]}"
    )
    print(*filter(None, summaries), f"The results are in {args.out}", sep="\n\n")
