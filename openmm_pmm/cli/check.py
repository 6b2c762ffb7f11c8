"""Check a model's solvent shifts against embedded quantum chemistry.

This is the test of Park and Rhee (2014, Figure 4). Snapshots are drawn from short excited-state runs in
water, or in your own system. On each, the surroundings' shift of the gap is computed from the model, from
fixed adiabatic charges, and by quantum chemistry among the same point charges.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..analysis.plotting import save_figure
from ..builder.check.snapshots import Sampling, Snapshot
from ..builder.level import Level
from ..dynamics.solvation import solvate
from ..errors import InputError, SimulationError, require, warn
from ..files import atomic_write, check_results_folder
from ..formats.load import load_model
from ..formats.systems import read_system
from ..formats.tables import TableWriter, read_table
from ..model.model import Model
from ..model.records import Record
from ..model.storage import read_record, write_record
from ..units import EV, Array, IntArray
from ._centers import center_in
from ._level import add_level_arguments, has_level_flags, level_from
from ._outputs import results_folder
from .options import add_trust_argument, atom_list, duration, positive_integer, positive_number, whole_number

_JOB, _REFERENCE, _TABLE, _PLOT = "snapshots.h5", "reference.csv", "shifts.csv", "shifts.png"
_GAPS = ("gap in vacuum (eV)", "gap among charges (eV)")
_WATER_LAYER = 1.4  # nm between the molecule and its image


@dataclass(frozen=True, eq=False)
class CheckJob(Record, kind="check"):
    """The snapshots of a check, and what their reference gaps belong to."""

    symbols: tuple[str, ...]
    level: str
    state: int
    snapshots: tuple[Snapshot, ...]

    def __post_init__(self) -> None:
        if any(len(snapshot.positions) != len(self.symbols) for snapshot in self.snapshots):
            raise InputError(f"each snapshot must have the {len(self.symbols)} atoms of the molecule")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add, usual = parser.add_argument, Sampling()
    add("model", help="a shipped name, or a model file")
    add("-o", "--out", required=True, metavar="FOLDER", help="for the snapshots, the table and the plot")
    add("--state", type=positive_integer, default=1, help="the excited state (default 1)")
    add("--resume", action="store_true", help="go on in FOLDER, or judge another model on its snapshots")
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


def _level(args: argparse.Namespace, model: Model) -> Level:
    """That of the flags, or else the one that the model was built at."""
    if args.method and args.basis:
        args.states = args.states or model.num_states
        args.charge = round(model.charge) if args.charge is None else args.charge
        return level_from(args)
    if has_level_flags(args):
        raise InputError("give both --method and --basis, or no level of theory at all to use the model's")
    if "settings" not in model.provenance:
        raise InputError(f"{args.model} does not record its level of theory: give --method and --basis")
    return Level.from_json(model.provenance["settings"])


def _sample(args: argparse.Namespace, model: Model) -> tuple[Snapshot, ...]:
    if any(own := (args.top, args.coords, args.atoms)) or args.parameters:
        if not all(own) or args.size:
            raise InputError("your own system needs --top, --coords and --atoms, and takes no --size")
        loaded = read_system(args.top, args.coords, args.parameters, trust_xml=args.trust_xml)
        center = center_in(loaded, args.top, model, args.atoms)
        system, positions = loaded.system, loaded.positions
    else:
        extent = np.linalg.norm(model.geometry[:, None] - model.geometry, axis=-1).max()
        box = solvate(model, args.size or extent + _WATER_LAYER, args.seed)
        center, system, positions = box.center, box.system, box.positions
    sampling = Sampling(
        args.snapshots,
        duration=args.time,
        equilibration=args.equilibrate,
        temperature=args.temperature,
        cutoff=args.radius,
        seed=args.seed,
    )
    return sampling.run(center, system, positions, args.state, not args.quiet)


def _job(args: argparse.Namespace, model: Model, level: Level, folder: Path) -> CheckJob:
    """The folder's snapshots, drawn now unless they are there."""
    if args.resume and (folder / _JOB).exists():
        job = read_record(folder / _JOB, CheckJob)
        if (tuple(job.symbols), Level.from_json(job.level), job.state) != (model.symbols, level, args.state):
            raise InputError.at(
                folder,
                None,
                f"it holds a check of state {job.state} of {''.join(job.symbols)} at "
                f"{Level.from_json(job.level)}; resume with the same molecule, state and level",
            )
        return job
    if (folder / _JOB).exists():
        raise InputError.at(folder, None, "it already holds a check; add --resume, or choose another folder")
    check_results_folder(folder, (_REFERENCE, _TABLE, _PLOT))
    if args.snapshots < 3:
        raise InputError(f"a correlation needs at least 3 snapshots, found {args.snapshots}")
    with results_folder(folder):
        job = CheckJob(tuple(model.symbols), level.to_json(), args.state, _sample(args, model))
        write_record(job, folder / _JOB)
    return job


def _reference_gaps(
    job: CheckJob, compute: Callable[[Snapshot], tuple[float, float]], path: Path, quiet: bool
) -> tuple[IntArray, Array, Array]:
    """The snapshots that have gaps, and both gaps in eV. Those that the log at `path` lacks are computed."""
    log = TableWriter(path, [("snapshot", int), *((name, float) for name in _GAPS)], append=True)
    missing = sorted(set(range(len(job.snapshots))) - set(read_table(path)["snapshot"]))
    for index in tqdm(
        missing, str(Level.from_json(job.level)), disable=quiet or not missing, file=sys.stderr
    ):
        try:
            log.write([index, *(gap / EV for gap in compute(job.snapshots[index]))])
        except SimulationError as error:
            warn(f"snapshot {index} is left out: {error}")
    table = read_table(path)
    done = table["snapshot"].astype(int)
    if len(done) < 3:
        raise SimulationError(f"only {len(done)} of {len(job.snapshots)} reference calculations succeeded")
    return done, table[_GAPS[0]], table[_GAPS[1]]


def _write_table(path: Path, columns: dict[str, ArrayLike]) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        rows = np.column_stack(list(columns.values()))
        np.savetxt(temporary, rows, "%.6g", ",", header=",".join(columns), comments="")


def _print_agreement(reference: Array, others: dict[str, Array]) -> None:
    from ..builder.check.shifts import Agreement

    print(f"The reference runs from {reference.min() / EV:.2f} to {reference.max() / EV:.2f} eV.")
    print(f"{'':24}{'correlation':>16}{'RMS error (eV)':>18}{'mean error (eV)':>17}{'slope':>8}")
    for name, shifts in others.items():
        found = Agreement.of(shifts, reference)
        print(
            f"{name:24}{found.correlation:7.3f} +- {found.correlation_uncertainty:5.3f}"
            f"{found.rms_error / EV:9.3f} +- {found.rms_uncertainty / EV:5.3f}"
            f"{found.mean_error / EV:17.3f}{found.slope:8.2f}"
        )


def run(args: argparse.Namespace) -> None:
    """Sample, compute the missing reference gaps, and compare."""
    require("pyscf", "build")
    from ..builder.check.shifts import ReferenceGaps, model_shifts, plot_shifts

    model, folder = load_model(args.model), Path(args.out)
    level = _level(args, model)
    compute = ReferenceGaps(model, level, model.check_state(args.state))
    job = _job(args, model, level, folder)
    done, alone, embedded = _reference_gaps(job, compute, folder / _REFERENCE, args.quiet)

    reference = (embedded - alone) * EV
    diabatic, adiabatic = np.transpose([model_shifts(model, job.snapshots[i], job.state) for i in done])
    others = {"model": diabatic, "fixed adiabatic charges": adiabatic}
    shifts = {f"{name} (eV)": values / EV for name, values in {"reference": reference, **others}.items()}
    times = [job.snapshots[i].time for i in done]
    _write_table(folder / _TABLE, {"snapshot": done, "time (ps)": times, _GAPS[0]: alone, **shifts})
    save_figure(plot_shifts(reference, diabatic, adiabatic, str(level)), folder / _PLOT, overwrite=True)

    print(
        f"Shift of the S0-S{job.state} gap against {level}, on {len(done)} of {len(job.snapshots)} snapshots"
    )
    _print_agreement(reference, others)
    print(f"Wrote {folder / _TABLE} and {folder / _PLOT}")
