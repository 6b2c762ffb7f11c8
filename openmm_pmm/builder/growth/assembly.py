"""The model of a grown data set."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...geometry.elements import covalent_bonds
from ...geometry.symmetry import SymmetryOperation
from ...model.model import Model
from ...model.shepard.data_point import DataPoint
from ...model.shepard.expansions import default_coordinates
from ...model.shepard.surface import ShepardCharges, ShepardSurface, residuals
from ...model.shepard.weights import ShepardWeights
from ...model.surface import SumSurface, Surface
from .settings import GrowthSettings

_POWER, _CUT = 16, 0.005  # softer than the defaults, since grown sets are small


def assemble(
    reference: Model,
    points: Sequence[DataPoint],
    settings: GrowthSettings,
    base: Surface | None = None,
    trusted_distance: float | None = math.inf,
) -> tuple[Model, ShepardSurface]:
    """The model of these points, and its interpolated part.

    Args:
        reference: the rigid model of the first geometry, with the symmetry operations attached.
        base: a surface, of which the points then interpolate only the error.
        trusted_distance: as for `ShepardSurface`; by default no geometry gives a warning.
    """
    symmetry = [part for part in reference.attachments.values() if isinstance(part, SymmetryOperation)]
    bonds = covalent_bonds(tuple(reference.symbols), reference.geometry)
    coordinates = default_coordinates(bonds, reference.geometry)
    # Moving a heavy atom changes the states more than moving a hydrogen as far.
    weights = ShepardWeights(power=_POWER, cut=_CUT, atom_weights=np.sqrt(reference.masses))
    shared: dict[str, Any] = {"coordinates": coordinates, "symmetry": symmetry, "weights": weights}
    data = points if base is None else residuals(base, points)
    interpolation = ShepardSurface.from_points(data, trusted_distance=trusted_distance, **shared).calibrated()
    surface = interpolation if base is None else SumSurface((base, interpolation))
    charges = None
    if settings.varying_charges:
        charges = ShepardCharges.from_points(points, trusted_distance=math.inf, **shared)
    method = f"Shepard interpolation of {len(points)} points of order {settings.derivatives}"
    if base is not None:
        method += ", as a correction to a base"
    provenance = {**reference.provenance, "states": f"diabatic ({settings.diabatize})", "surface": method}
    model = replace(
        reference, hamiltonian=surface, charge_surface=charges, attachments={}, provenance=provenance
    )
    return model, interpolation
