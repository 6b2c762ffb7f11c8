"""The committed CASSCF points, in the basis of the published charges."""

import json
from typing import NamedTuple

import numpy as np
from molecule import HERE, twist_angles
from scipy.linalg import expm

from openmm_pmm.units import ANGSTROM, BOHR, EV, HARTREE

FOLDER = HERE.parent / "points"
# Near the ground state's minimum and its NEVPT2 correction, in hartree; they only keep the numbers small.
ORIGIN, PT2_ORIGIN = -641.41, -1.93


class Point(NamedTuple):
    """In OpenMM's units. The gradient of the trace over 3, and the NEVPT2 matrix, may be None."""

    name: str
    positions: np.ndarray
    matrix: np.ndarray
    mean_gradient: np.ndarray | None
    pt2: np.ndarray | None
    charges: np.ndarray


def to_published_basis(matrix, positions):
    """The rotation U for which U D U^T has the eigenvectors that go with Table 1. It changes no energy.

    In our block diagonalisation B mixes into the planar ground state, and the product of the three couplings
    is negative. Table 1 has B as the pure planar S2, and needs a positive product at the twisted geometries.
    So U is the least rotation that turns S2 into B in the plane, and keeps its weights at either twist while
    changing the sign of its P part.
    """
    # S2, filtered out of B: unlike an eigenvector, this stays smooth where S1 and S2 cross.
    start = expm(2 / EV * (matrix - np.trace(matrix) / 3 * np.eye(3)))[:, 2]
    twisted_p, twisted_i = 1 - np.cos(np.radians(twist_angles(positions))) ** 4
    start /= np.linalg.norm(start)
    end = start * [-twisted_i, twisted_p, 1]
    end /= np.linalg.norm(end)
    generator = np.outer(end, start) - np.outer(start, end)
    return np.eye(3) + generator + generator @ generator / (1 + start @ end)


def _point(entry):
    positions = np.array(entry["geometry"]) * ANGSTROM
    matrix = (np.array(entry["diabatic"]) - ORIGIN * np.eye(3)) * HARTREE
    turn = to_published_basis(matrix, positions)
    gradient, pt2 = entry.get("mean_gradient"), entry.get("pt2")
    if pt2 is not None:
        pt2 = matrix + (np.array(pt2) - PT2_ORIGIN * np.eye(3)) * HARTREE
        pt2_turn = to_published_basis(pt2, positions)
        pt2 = pt2_turn @ pt2 @ pt2_turn.T
    return Point(
        entry["name"],
        positions,
        turn @ matrix @ turn.T,
        None if gradient is None else np.array(gradient) * HARTREE / BOHR,
        pt2,
        turn @ entry["charges"] @ turn.T,
    )


def load_points(test=False):
    """The points for fitting, or those that are kept for the test alone."""
    paths = [path for path in sorted(FOLDER.glob("*.jsonl")) if path.name.startswith("test") == test]
    entries = [json.loads(line) for path in paths for line in path.read_text().splitlines()]
    return [_point(entry) for entry in entries if "diabatic" in entry]
