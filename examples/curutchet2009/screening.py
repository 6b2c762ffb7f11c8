"""Screened couplings of the dimer in the frames of simulate.py, beside the paper's Tables 1 and 4.

python screening.py SCRATCH
"""

import itertools
import sys

import numpy as np
from common import DISTANCES, RESULTS, frames_file, stacked, write_table
from pyscf import gto
from pyscf.data import radii
from pyscf.solvent import pcm
from scipy.spatial.distance import cdist

from openmm_pmm import load_model
from openmm_pmm.analysis.correlation import standard_error
from openmm_pmm.analysis.plotting import new_figure, save_figure
from openmm_pmm.excitons import screened_coupling
from openmm_pmm.excitons.parameters import WATER_SETS
from openmm_pmm.units import ANGSTROM, BOHR, COULOMB, EV, WAVENUMBER

OPTICAL = 1.776  # water's permittivity
TABLE_4 = {3.5: ((1805, -457, 1348, 0.75), 0.72), 7.0: ((661, -215, 446, 0.68), 0.65)}  # MMpol, and PCM's s
# By the radius in angstrom: the waters, and s with the HF and the B3LYP parameters, in one frame at 7 angstrom.
TABLE_1 = {
    7: (21, 0.99, 0.95),
    8: (46, 0.96, 0.89),
    9: (80, 0.93, 0.83),
    10: (108, 0.91, 0.80),
    11: (159, 0.89, 0.77),
}
RADII = (*TABLE_1, 13, 16, 19)
MODEL = load_model("pdi")


def coupling(distance, charges, waters, parameters="b3lyp"):
    volumes = np.tile([WATER_SETS[parameters].polarizabilities[symbol] for symbol in "OHH"], len(waters))
    donor, acceptor = ((atoms, charges) for atoms in stacked(MODEL, distance * ANGSTROM))
    return screened_coupling(donor, acceptor, waters.reshape(-1, 3), volumes, np.arange(len(volumes)) // 3)


def continuum(distance, charges):
    """s in PySCF's IEF-PCM, in a cavity of atomic spheres with UFF's radii."""
    atoms = stacked(MODEL, distance * ANGSTROM)
    molecule = gto.M(
        atom=list(zip(2 * MODEL.symbols, np.vstack(atoms) / BOHR, strict=True)), unit="bohr", verbose=0
    )
    solvent = pcm.PCM(molecule).set(method="IEF-PCM", eps=OPTICAL, lebedev_order=11, radii_table=radii.UFF)
    solvent.build()
    first, second = (1 / cdist(solvent.surface["grid_coords"] * BOHR, x) @ charges * BOHR for x in atoms)
    induced = np.linalg.solve(solvent._intermediates["K"], solvent._intermediates["R"] @ first)
    return 1 + COULOMB / BOHR * second @ induced / coupling(distance, charges, np.zeros((0, 3, 3))).direct


def mean(values, digits):
    return f"{np.mean(values):.{digits}f} ± {standard_error(np.array(values)):.{digits}f}"


def sphere(waters, box, radius):
    """The waters, and their periodic images, whose oxygens lie within `radius` angstrom of the dimer's middle."""
    images = np.concatenate([waters + shift @ box for shift in itertools.product((-1, 0, 1), repeat=3)])
    return images[np.linalg.norm(images[:, 0], axis=1) < radius * ANGSTROM]


stored = {distance: np.load(frames_file(sys.argv[1], distance)) for distance in DISTANCES}
sets = {"vacuum charges": MODEL.charges[:, 0, 1]}
rows, others = [], []
for distance in DISTANCES:
    frames = stored[distance]["waters"]
    for name, charges in sets.items():
        found = [coupling(distance, charges, waters) for waters in frames]
        parts = np.array([(c.direct, c.explicit, c.total) for c in found]).T / WAVENUMBER
        shifts = [(c.donor_shift + c.acceptor_shift) / 2 / EV for c in found]
        values = (
            f"{parts[0, 0]:.0f}",
            mean(parts[1], 0),
            mean(parts[2], 0),
            mean([c.screening for c in found], 3),
        )
        rows.append([distance, name, *values, mean(shifts, 4)])
    rows.append([distance, "paper", *TABLE_4[distance][0], ""])
    between = (np.abs(frames[:, :, 0]) < [0.5, 0.25, distance * ANGSTROM / 2]).all(axis=-1).sum(axis=1)
    estimates = (
        continuum(distance, sets["vacuum charges"]),
        TABLE_4[distance][1],
        3 / (2 * OPTICAL + 1),
        1 / OPTICAL,
    )
    others.append(
        [distance, frames.shape[1], f"{between.mean():.1f}", *(f"{value:.3f}" for value in estimates)]
    )
header = ["distance (Å)", "", "direct", "explicit", "total", "s", "site shift (eV)"]
write_table("screening.md", f"Couplings in water in 1/cm, over {len(frames)} frames.", header, rows)
header = ["distance (Å)", "waters", "between the rings", "s, PCM", "paper's PCM", "3/(2n² + 1)", "1/n²"]
write_table("continuum.md", "The boxes, and continuum estimates of the screening factor.", header, others)

figure, axes = new_figure()
curves, sizes = {}, {}
for distance, parameters in (3.5, "b3lyp"), (7.0, "b3lyp"), (7.0, "hf"):
    frames, box = stored[distance]["waters"][2::3], stored[distance]["box"]
    spheres = [[sphere(waters, box, radius) for waters in frames] for radius in RADII]
    curve = [
        [coupling(distance, sets["vacuum charges"], w, parameters).screening for w in row] for row in spheres
    ]
    curves[distance, parameters], sizes[distance] = curve, [np.mean(list(map(len, row))) for row in spheres]
    label = f"{distance} Å, {parameters.upper()} water"
    line = axes.errorbar(RADII, np.mean(curve, axis=1), np.std(curve, axis=1), marker="o", ms=4, label=label)[
        0
    ]
    if distance == 7.0:
        paper = [row[1 + (parameters == "b3lyp")] for row in TABLE_1.values()]
        axes.plot(list(TABLE_1), paper, "x", color=line.get_color(), label="the paper's frame")
    if parameters == "b3lyp":
        axes.axhline(TABLE_4[distance][0][3], color=line.get_color(), linestyle=":", label="the paper's box")
axes.set(xlabel="radius of the sphere of water (Å)", ylabel="screening factor")
axes.legend(frameon=False, ncols=2, fontsize="small")
save_figure(figure, RESULTS / "cutoff.png", overwrite=True)
rows = []
for k, radius in enumerate(RADII):
    waters, hf, b3lyp = TABLE_1.get(radius, ("", "", ""))
    ours = {key: f"{np.mean(curve[k]):.3f} ± {np.std(curve[k], ddof=1):.3f}" for key, curve in curves.items()}
    rows.append(
        [
            radius,
            round(sizes[7.0][k]),
            waters,
            ours[7.0, "hf"],
            hf,
            ours[7.0, "b3lyp"],
            b3lyp,
            ours[3.5, "b3lyp"],
        ]
    )
header = ["radius (Å)", "waters", "paper", "7 Å, HF", "paper", "7 Å, B3LYP", "paper", "3.5 Å, B3LYP"]
write_table(
    "cutoff.md", f"The screening factor in a sphere: mean and spread of {len(frames)} frames.", header, rows
)
