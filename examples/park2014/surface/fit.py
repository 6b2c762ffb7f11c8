"""Fit the shipped models phbi-analytic, phbi and phbi-pt2 to the committed points, in under a minute.

    python fit.py [FOLDER]

The models replace those in FOLDER, by default the package's. The test points are never read here.
Each file holds the "-published" form, with the turning charges attached; `load_model` makes the default from it.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from calibrate import calibrate
from features import features
from molecule import FLIP, MODELS, make_model, relax
from points import load_points
from regression import Regression

from openmm_pmm.geometry.symmetry import SymmetryOperation
from openmm_pmm.model.shepard.data_point import DataPoint
from openmm_pmm.model.shepard.surface import ShepardSurface
from openmm_pmm.model.shepard.weights import ShepardWeights
from openmm_pmm.model.surface import SumSurface
from openmm_pmm.units import EV

SYMMETRY = [
    SymmetryOperation([FLIP[a] - 1 for a in sorted(FLIP)], states=[-1, 1, 1]),
    SymmetryOperation(range(21), states=[1, 1, 1], mirror=True),
]
CANDIDATES = [
    ShepardWeights(power=power, fade_distance=fade, cut=0.01)
    for power, fade in product((4, 6), (0.015, 0.02, 0.03, 0.05))
]
# In nm. Any pair of twists lies within 0.06 of a point, and the base holds between the points.
TRUSTED_DISTANCE = 0.08
FOLDS = 8
# Neighbouring points come from one trajectory, so they are left out together.
BLOCK = 5


def gap_errors(matrices, references):
    """In the S1-S0 gap, in eV."""
    errors = np.linalg.eigvalsh(matrices) - np.linalg.eigvalsh(references)
    return (errors[:, 1] - errors[:, 0]) / EV


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def interpolate(positions, residuals, weights, trusted_distance=TRUSTED_DISTANCE):
    points = [DataPoint(x, residual) for x, residual in zip(positions, residuals, strict=True)]
    return ShepardSurface.from_points(
        points, symmetry=SYMMETRY, weights=weights, trusted_distance=trusted_distance
    )


def fit(regression, positions, matrices, start):
    """Coefficients, the interpolation of what they leave, and cross-validated gap errors without and with it.

    `start` holds the matrices to which the regression adds.
    """
    regression.learn_scales()
    predicted = np.empty((1 + len(CANDIDATES), *matrices.shape))
    folds = np.arange(len(matrices)) // BLOCK % FOLDS
    for fold in np.unique(folds):
        held = folds == fold
        base = start + regression.matrices(regression.solve(np.flatnonzero(held)))
        predicted[:, held] = base[held]
        for row, weights in zip(predicted[1:], CANDIDATES, strict=True):
            correction = interpolate(positions[~held], (matrices - base)[~held], weights, np.inf)
            row[held] += [correction(x)[0] for x in positions[held]]
    errors = [rms(gap_errors(row, matrices)) for row in predicted]
    best = int(np.argmin(errors[1:]))
    coefficients = regression.solve()
    correction = interpolate(
        positions, matrices - start - regression.matrices(coefficients), CANDIDATES[best]
    )
    print(
        f"{len(matrices)} points: cross-validated RMS error of the gap {errors[0]:.3f} eV, and "
        f"{errors[1 + best]:.3f} eV with the interpolation (power {CANDIDATES[best].power:g}, "
        f"fading at {CANDIDATES[best].fade_distance} nm; the worst candidate gives {max(errors[1:]):.3f} eV)"
    )
    return coefficients, correction


def fit_casscf(points, prior):
    """The analytic base, and its interpolated correction."""
    positions, matrices = np.array([p.positions for p in points]), np.array([p.matrix for p in points])
    start, gradients = map(np.array, zip(*map(prior, positions), strict=True))
    gradient_errors = [
        None if p.mean_gradient is None else p.mean_gradient - np.trace(gradient) / 3
        for p, gradient in zip(points, gradients, strict=True)
    ]
    regression = Regression(features(), positions, matrices, matrices - start, gradient_errors)
    coefficients, correction = fit(regression, positions, matrices, start)
    return regression.surface(coefficients, prior), correction


def fit_pt2(points, base):
    """The dual-level term, NEVPT2 less CASSCF: `base` with its analytic part, and its interpolated part."""
    positions, matrices = np.array([p.positions for p in points]), np.array([p.pt2 for p in points])
    start = np.array([p.matrix for p in points])
    # Without gradients the points cannot fix a force field, which correlation changes little beyond first order.
    chosen = [f._replace(size=f.size / 2) for f in features() if f.family not in ("cross", "cubic")]
    regression = Regression(chosen, positions, matrices, matrices - start, [None] * len(points))
    coefficients, correction = fit(regression, positions, matrices, start)
    return regression.surface(coefficients, base), correction


def main(folder):
    prior, geometry = calibrate()
    points = load_points()
    subset = [p for p in points if p.pt2 is not None]
    base, correction = fit_casscf(points, prior)
    pt2_base, pt2_correction = fit_pt2(subset, base)
    analytic = f"analytic, calibrated and then refitted to {len(points)} SA3-CASSCF(4,3)/6-31G(d) points"
    interpolated = analytic + ", plus a Shepard interpolation of the remainder"
    for name, surface, description in (
        ("phbi-analytic", base, analytic),
        ("phbi", SumSurface((base, correction)), interpolated),
        (
            "phbi-pt2",
            SumSurface((pt2_base, correction, pt2_correction)),
            interpolated + f", plus a dual-level term from NEVPT2 at {len(subset)} of them",
        ),
    ):
        make_model(surface, relax(surface, geometry), description).save(folder / f"{name}.h5", overwrite=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else MODELS)
