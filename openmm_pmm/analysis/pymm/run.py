"""PyMM's run_pmm: perturbed energies and eigenvectors along a trajectory."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.center import QuantumCenter
from ...core.center_matching import without_sites
from ...core.environment import Environment
from ...core.evaluator import Evaluator
from ...core.placement import check_elements
from ...errors import InputError, warn
from ...formats.pymm import PymmCenter
from ...formats.trajectory.frames import Trajectory
from ...formats.trajectory.topologies import read_topology
from ...formats.xyz import Geometry, write_xyz
from ...model.model import Model
from ...storage.files import PathLike, append_bytes, atomic_write, check_writable
from ...storage.tables import RowBuffer
from ...units import HARTREE
from ..diagnostics import FitRecord, check_center, check_scale, fit_rmsd
from ..frames import Snapshot, analyze_frames, environment_of
from ..trajectory.centers import check_atoms, matched_particles

_HEADERS = "# Perturbed QC energies:", "# Perturbed Hamiltonian matrix diagonal elements:"
_BUFFERED_BYTES = 2**16


class _Output:
    """Streams the eigenvectors into one file, and the energies and the diagonal into one or two `tables`."""

    def __init__(self, model: Model, frames: int, vectors: Path, tables: Sequence[Path]) -> None:
        self._fit, n = FitRecord(model), model.num_states
        self._layout = " ".join(["%.18e"] * n)
        self._tables = list(map(RowBuffer, tables, _HEADERS))
        self._vectors_path, self._vectors = vectors, bytearray()
        with open(vectors, "wb") as file:
            header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": (frames, n, n)}
            np.lib.format.write_array_header_1_0(file, header)

    def measure(self, snapshot: Snapshot) -> tuple[list[str], bytes, float]:
        (states,) = snapshot.states
        rows = [states.energies]
        if len(self._tables) > 1:
            rows.append(states.vectors**2 @ states.energies)
        lines = [self._layout % tuple((row / HARTREE).tolist()) for row in rows]
        return lines, states.vectors.tobytes(), fit_rmsd(states)

    def collect(self, value: tuple[list[str], bytes, float], index: int, time: float) -> None:
        lines, vectors, rmsd = value
        for table, line in zip(self._tables, lines, strict=True):
            table.add(line)
        self._fit.add(rmsd, index)
        self._vectors += vectors
        if len(self._vectors) >= _BUFFERED_BYTES:
            append_bytes(self._vectors_path, bytes(self._vectors))
            self._vectors.clear()

    def finish(self) -> str:
        for table in self._tables:
            table.flush()
        append_bytes(self._vectors_path, bytes(self._vectors))
        return self._fit.conclude()


def _model(given: PymmCenter, charge: int | None, particles: list[int], environment: Environment) -> Model:
    """The model, with the topology's masses where it has them."""
    model = given.model(charge)
    if environment.masses is None or not environment.masses[particles].all():
        return model
    try:
        check_elements(QuantumCenter(model, particles), environment)
    except InputError as error:  # PyMM allows it, and united atoms need it
        warn(f"{error}; or use --match")
    # As in PyMM, the topology's masses place the point at which the field is taken.
    return replace(given, masses=environment.masses[particles]).model(model.charge)


def run_pmm(
    geometry: PathLike,
    dipoles: PathLike,
    energies: PathLike,
    top: PathLike,
    traj: PathLike | Sequence[PathLike],
    atoms: Sequence[int],
    output: PathLike = "pymm",
    *,
    charges: PathLike | None = None,
    geometry_unit: str = "angstrom",
    charge: int = 0,
    subset: Sequence[int] | None = None,
    match: bool = False,
    on_match: Callable[[str], None] | None = None,
    diagonal: bool = False,
    jobs: int | None = None,
    overwrite: bool = False,
    trust_xml: bool = False,
) -> str:
    """Write PyMM's files, whose names begin with `output`, and give a summary. The sum is the bare one.

    Args:
        geometry, dipoles, energies, charges: PyMM's input files, as for `read_pymm`.
        atoms: the centre's particles, from 0. They are used in the topology's order.
        charge: the centre's, if there are no `charges`.
        subset: use only these atoms of the geometry, from 0.
        diagonal: also write the Hamiltonian's diagonal.
        top, traj, match, on_match, jobs, trust_xml: as for `analyze_trajectory`.
    """
    endings = ["qc_geom.xyz", "eigvals.dat", "eigvecs.npy"] + ["pre_diags.dat"] * diagonal
    paths = [check_writable(f"{output}_{ending}", overwrite) for ending in endings]
    given = PymmCenter.read(geometry, dipoles, energies, charges, geometry_unit)
    trajectory, topology = Trajectory(traj), read_topology(top, trust_xml=trust_xml)
    environment, first = environment_of(topology, trajectory, "bare"), trajectory[0]
    check_atoms(particles := sorted(set(atoms)), topology.path, topology.atoms)
    if subset is not None:
        given = given.take(list(subset))
    particles = without_sites(particles, given.symbols, environment)
    if len(given.symbols) != len(particles):
        after = "" if subset is None else " after -nq"
        cause = f"it has {len(given.symbols)} atoms{after}, but -nm names {len(particles)}"
        raise InputError.at(geometry, None, cause)
    try:
        check_scale(given.geometry, given.masses, first.positions[particles])
    except InputError as error:
        raise InputError.at(geometry, None, f"{error} Set it with -gu.") from None
    if match:
        order = matched_particles(given.symbols, given.geometry, particles, environment, first, on_match)
        given = given.take(np.argsort(order).tolist())
    model = _model(given, None if charges else charge, particles, environment)
    bare = Environment(environment.charges, site_parents=environment.site_parents)
    evaluator = Evaluator(QuantumCenter(model, particles), bare)
    check_center(evaluator(first.positions))

    with ExitStack() as outputs:
        xyz, values, vectors, *diagonals = (
            outputs.enter_context(atomic_write(path, overwrite)) for path in paths
        )
        write_xyz(xyz, Geometry(model.symbols, model.geometry))
        writer = _Output(model, len(trajectory), vectors, [values, *diagonals])
        count = analyze_frames(trajectory, [evaluator], [writer], jobs=jobs)
        fit = writer.finish()
    return f"{count} frame{'s' * (count > 1)}, {model.num_states} states; {fit}\nWrote {', '.join(map(str, paths))}"
