"""Models that the customcv back end can express, and OpenMM's platforms to run them on."""

from dataclasses import replace

import openmm
import pytest
from systems import GEOMETRY, toy_model

from openmm_pmm.geometry.internal_coordinates import (
    InternalCoordinates,
    angle,
    distance,
    inverse_distance,
    out_of_plane,
    torsion,
)
from openmm_pmm.model.analytic import expressions as fn
from openmm_pmm.model.analytic.surface import AnalyticSurface
from openmm_pmm.model.scaled_charges import ScaledCharges

_PRESENT = [openmm.Platform.getPlatform(i).getName() for i in range(openmm.Platform.getNumPlatforms())]
OPENMM_PLATFORMS = [
    pytest.param("Reference"),
    pytest.param("CPU"),
    pytest.param(
        "OpenCL",
        marks=pytest.mark.skipif(
            "OpenCL" not in _PRESENT, reason="no OpenCL device; `.ci/opencl pytest -k OpenCL` provides one"
        ),
    ),
]


def analytic_model(total=0.0, states=3, spacing=60.0):
    """The toy model on a surface with every kind of coordinate and of function."""
    frame = [distance(0, 1), distance(0, 2), distance(0, 3), angle(1, 0, 2), angle(1, 0, 3), angle(2, 0, 3)]
    rest = dict(zip(frame, InternalCoordinates(frame).values(GEOMETRY), strict=True))
    co, ch, other_ch = (fn.morse(bond, rest[bond], 20) for bond in frame[:3])
    bends = [fn.linear(bend, rest[bend]) for bend in frame[3:]]
    wag = fn.linear(out_of_plane(0, 1, 2, 3))
    common = 2e5 * (co**2 + ch**2 + other_ch**2) + 200 * fn.total(bend**2 for bend in bends) + 40 * wag**2 + 5
    h01 = 300 * fn.saturating(frame[1], rest[frame[1]], 0.02) + 12 * wag
    h02 = 5 * fn.sine(torsion(1, 0, 2, 3), 2) * fn.gaussian(frame[0], 0.12, 0.03)
    h12 = 3 * fn.linear(inverse_distance(2, 3), 5.3) + 2
    matrix = [[0, h01, h02], [h01, spacing - 1500 * co, h12], [h02, h12, 2 * spacing + 60 * bends[0]]]
    surface = AnalyticSurface.from_matrix([row[:states] for row in matrix[:states]], common)
    return replace(toy_model(flexible=False, total=total, states=states), hamiltonian=surface)


def with_scaled_charges(model, diagonal=False):
    """Scale the charges between the first two states by a torsion, and with `diagonal` those of state 1 too."""
    scales = [[1.0] * model.num_states for _ in range(model.num_states)]
    scales[0][1] = scales[1][0] = 0.3 + fn.cosine(torsion(1, 0, 2, 3), 1, 2.0)
    if diagonal:
        scales[0][0], scales[1][1] = 0.9, 1 + 4 * fn.linear(distance(0, 1), 0.1)
    return replace(model, charge_surface=ScaledCharges(model.charges, AnalyticSurface.from_matrix(scales)))
