"""Check a model's solvent shifts against embedded quantum chemistry.

This is the test of Park and Rhee (2014, Figure 4). Snapshots are drawn from short excited-state runs in
water, or in your own system. On each, the surroundings' shift of the gap is computed from the model, from
fixed adiabatic charges, and by quantum chemistry among the same point charges.
"""

import argparse
from pathlib import Path

from ...builder.check.snapshots import Sampling
from ...builder.level import Level
from ...errors import InputError, require
from ...formats.load import load_model
from ...formats.systems import read_system
from ...model.model import Model
from ...units import EV
from ..centers import center_in
from ..level import add_level_arguments, has_level_flags, level_from
from ..options import add_trust_argument, atom_list, duration, positive_integer, positive_number, whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add, usual = parser.add_argument, Sampling()
    add("model", help="a shipped name, or a model file")
    add("-o", "--out", required=True, metavar="FOLDER", help="for the snapshots, the table and the plot")
    add("--state", type=positive_integer, default=1, help="the excited state (default 1)")
    add("--resume", action="store_true", help="go on in FOLDER, or judge another model on its snapshots")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, for the quantum chemistry")
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("snapshots").add_argument
    add(
        "--snapshots", type=positive_integer, default=usual.snapshots, metavar="N", help="default %(default)s"
    )
    add("--time", type=duration, default=usual.duration, help="of each run on the state (default 1.5ps)")
    add("--equilibrate", type=duration, default=usual.equilibration, metavar="TIME", help="default 3ps")
    add("--temperature", type=positive_number, default=usual.temperature, metavar="K", help="default 300")
    add(
        "--radius",
        type=positive_number,
        default=usual.cutoff,
        metavar="NM",
        help="of the charges (default 1)",
    )
    add("--seed", type=whole_number, default=usual.seed, help="default %(default)s")
    add("--size", type=positive_number, metavar="NM", help="of the water box (default: the molecule's + 1.4)")
    add("--top", help="your own system in place of water: prmtop, top, psf or an OpenMM XML System")
    add("--coords", help="its coordinates")
    add("--parameters", nargs="+", default=[], metavar="FILE", help="the parameter files of a psf")
    add("--atoms", type=atom_list, help="the model's atoms in it, counted from 1, in any order: 1-21")
    add_level_arguments(parser, required=False)
    parser.set_defaults(charge=None)
    add_trust_argument(parser)


def _level(args: argparse.Namespace, model: Model) -> Level | None:
    """The level of the flags, or None for the one that the model was built at."""
    if args.method and args.basis:
        args.states = args.states or model.num_states
        args.charge = round(model.charge) if args.charge is None else args.charge
        return level_from(args)
    if has_level_flags(args):
        raise InputError("give both --method and --basis, or no level of theory at all to use the model's")
    return None


def run(args: argparse.Namespace) -> None:
    """Check the model, and print how well it agrees."""
    require("pyscf", "build")
    from ...builder.check.run import PLOT, TABLE, run_check

    model, surroundings = load_model(args.model), None
    if any(own := (args.top, args.coords, args.atoms)) or args.parameters:
        if not all(own) or args.size:
            raise InputError("your own system needs --top, --coords and --atoms, and takes no --size")
        loaded = read_system(args.top, args.coords, args.parameters, trust_xml=args.trust_xml)
        surroundings = center_in(loaded, args.top, model, args.atoms), loaded.system, loaded.positions
    sampling = Sampling(
        args.snapshots,
        duration=args.time,
        equilibration=args.equilibrate,
        temperature=args.temperature,
        cutoff=args.radius,
        seed=args.seed,
    )
    result = run_check(
        model,
        args.out,
        _level(args, model),
        state=args.state,
        sampling=sampling,
        size=args.size,
        surroundings=surroundings,
        resume=args.resume,
        scheduler=args.scheduler,
        progress=not args.quiet,
    )
    reference = result.reference / EV
    print(
        f"Shift of the S0-S{args.state} gap against {result.level}, on {len(reference)} of {result.sampled} snapshots"
    )
    print(f"The reference runs from {reference.min():.2f} to {reference.max():.2f} eV.")
    print(f"{'':24}{'correlation':>16}{'RMS error (eV)':>18}{'mean error (eV)':>17}{'slope':>8}")
    for name in result.shifts:
        found = result.agreement(name)
        print(
            f"{name:24}{found.correlation:7.3f} +- {found.correlation_uncertainty:5.3f}"
            f"{found.rms_error / EV:9.3f} +- {found.rms_uncertainty / EV:5.3f}"
            f"{found.mean_error / EV:17.3f}{found.slope:8.2f}"
        )
    print(f"Wrote {Path(args.out, TABLE)} and {Path(args.out, PLOT)}")
