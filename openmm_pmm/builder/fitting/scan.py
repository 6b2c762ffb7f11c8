"""A model's states along a coordinate, with consistent phases."""

from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from ...errors import InputError, SimulationError, warn
from ...model.model import Model
from ...model.scan import MIN_POINTS, Scan
from ...units import Array
from ...vibronic import isolated_curves
from ..cache import NO_CACHE, Cache
from ..charges.schemes import model_multipoles
from ..diabatization.properties import diabatize_by_overlap, retained
from ..level import Level
from ..methods.common.electronic_states import ElectronicStates
from ..methods.common.molecule import make_molecule
from ..methods.common.solve import solve_states
from ..stored_states import cached_states
from .scan_coordinate import ScanCoordinate

# A state with less of itself than this among the next point's states has been lost.
_RETAINED = 0.5


def checked_geometries(
    coordinate: ScanCoordinate, symbols: list[str], positions: Array, level: Level
) -> Array:
    """The geometries of a scan, after every check that needs no calculation."""
    geometries = coordinate.geometries(symbols, positions)
    low, high = coordinate.values[[0, -1]]
    if not low <= (start := coordinate.value(positions)) <= high:
        raise InputError(
            f"the scan runs from {coordinate.describe(low)} to {coordinate.describe(high)}, "
            f"but must include the molecule's own {coordinate.describe(start)}"
        )
    for geometry in geometries:
        make_molecule(symbols, geometry, level)
    return geometries


def with_scan(
    model: Model,
    reference: ElectronicStates,
    coordinate: ScanCoordinate,
    level: Level,
    charges: str = "natural",
    progress: bool = True,
    *,
    cache: Cache = NO_CACHE,
    relaxed: bool = True,
) -> Model:
    """The model of the states `reference`, with their scan attached.

    The scan goes outward from the model's geometry. At each point the states are turned to overlap most with
    those of the point before, which settles signs, order and degenerate mixtures at once. If a point fails,
    the scan ends there with a warning, so that the others are not lost.
    """
    geometries = checked_geometries(coordinate, list(model.symbols), model.geometry, level)
    values = coordinate.values
    first = int(np.searchsorted(values, coordinate.value(model.geometry)))
    models: dict[int, Model] = {}
    with tqdm(total=len(values), desc="scan", unit="point", disable=not progress) as bar:
        for side in range(first, len(values)), range(first - 1, -1, -1):
            previous, lost = reference, []
            for point in side:
                where = coordinate.describe(values[point])
                solve = partial(
                    solve_states, model.symbols, geometries[point], level, guess=previous, relaxed=relaxed
                )
                molecule = make_molecule(model.symbols, geometries[point], level)
                try:
                    states = cached_states(cache.for_inputs(geometries[point]), "scan", molecule, solve)
                except SimulationError as error:
                    warn(f"the scan ends before {where}, where {error}")
                    break
                if np.linalg.norm(states.overlap(previous), -2) ** 2 < _RETAINED:
                    lost.append(f"state {retained(states, previous).argmin()} at {where}")
                previous = states = diabatize_by_overlap(states, previous)
                multipoles = model_multipoles(states, charges)
                models[point] = Model(model.symbols, geometries[point], states.hamiltonian, **multipoles)
                bar.update()
            if lost:
                warn(
                    f"a state from above takes the place of {', '.join(lost)}, so the highest curves have "
                    "a kink there; if they matter, ask for more states or closer points"
                )
    if len(points := sorted(models)) < MIN_POINTS:
        raise SimulationError(
            f"only {len(points)} points of the scan converged, and a curve needs {MIN_POINTS}"
        )
    scan = Scan.from_models(coordinate.atoms, values[points], [models[point] for point in points])
    low, high = map(coordinate.describe, scan.values[[0, -1]])
    atoms = "-".join(str(atom + 1) for atom in coordinate.atoms)
    note = f"atoms {atoms} from {low} to {high}, {len(points)} points"
    model = scan.attached_to(replace(model, provenance={**model.provenance, "scan": note}))
    if len(unbound := np.flatnonzero(~isolated_curves(model).has_minimum)):
        warn(
            f"the scan holds no minimum of state {', '.join(map(str, unbound))}; "
            "extend it, unless they are unbound"
        )
    return model
