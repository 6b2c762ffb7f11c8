"""Optimise perylene diimide in D2h symmetry with GFN2-xTB, and write pdi.xyz. Needs tblite; takes seconds.

The long axis is x, and the molecule lies in the xy plane.
"""

from pathlib import Path

import numpy as np
from pyscf import gto
from scipy.optimize import minimize
from tblite.interface import Calculator

from openmm_pmm.formats.xyz import Geometry, write_xyz
from openmm_pmm.units import ANGSTROM, BOHR

# One quadrant on a honeycomb, in angstrom.
QUADRANT = [
    ("C", 0.73, 1.25), ("C", 1.43, 0.0), ("C", 2.86, 0.0), ("C", 3.57, 1.23), ("C", 2.88, 2.43),
    ("C", 1.48, 2.43), ("C", 5.05, 1.25), ("N", 5.66, 0.0), ("O", 5.72, 2.27),
    ("H", 0.98, 3.39), ("H", 3.44, 3.36), ("H", 6.67, 0.0),
]  # fmt: skip
IMAGES = [
    (atom, np.array([x, y]))
    for atom, (_, _, height) in enumerate(QUADRANT)
    for x in (1, -1)
    for y in ((1, -1) if height else (0,))
]
SYMBOLS = [QUADRANT[atom][0] for atom, _ in IMAGES]


def expand(quadrant):
    return np.array([[*(signs * quadrant.reshape(-1, 2)[atom]), 0] for atom, signs in IMAGES])


def energy(quadrant):
    calculator = Calculator("GFN2-xTB", np.array([gto.charge(s) for s in SYMBOLS]), expand(quadrant))
    calculator.set("verbosity", 0)
    result = calculator.singlepoint()
    gradient = np.zeros((len(QUADRANT), 2))
    for (atom, signs), row in zip(IMAGES, result.get("gradient"), strict=True):
        gradient[atom] += signs * row[:2]
    return result.get("energy"), gradient.ravel()


if __name__ == "__main__":
    start = np.array([row[1:] for row in QUADRANT]).ravel() * ANGSTROM / BOHR
    found = minimize(energy, start, jac=True, method="BFGS", options={"gtol": 2e-4})
    print(found.message)
    frame = Geometry(SYMBOLS, expand(found.x) * BOHR, "perylene diimide, GFN2-xTB, D2h")
    write_xyz(Path(__file__).with_name("pdi.xyz"), frame, overwrite=True)
