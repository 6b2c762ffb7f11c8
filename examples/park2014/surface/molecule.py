"""The pHBI anion: atoms, published charges, twist angles and force field.

Atoms are named and ordered as in Table 1 of Park and Rhee, J. Chem. Theory Comput. 2014 (table1.csv).
"""

import csv
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from openmm_pmm.builder.level import Level
from openmm_pmm.geometry import internal_coordinates as ic
from openmm_pmm.model.analytic import expressions as ex
from openmm_pmm.model.analytic.surface import AnalyticSurface
from openmm_pmm.model.analytic.term_table import TermTable
from openmm_pmm.model.force_field import ForceFieldParameters
from openmm_pmm.model.model import Model
from openmm_pmm.model.scaled_charges import ScaledCharges
from openmm_pmm.units import ANGSTROM, KCAL

HERE = Path(__file__).resolve().parent
MODELS = HERE.parents[2] / "openmm_pmm" / "formats" / "models"
with open(HERE / "table1.csv") as _file:
    _TABLE = list(csv.DictReader(_file))
NAMES = [row["atom"] for row in _TABLE]
SYMBOLS = [name[0] for name in NAMES]
STATES = "PIB"

# Table 1's atom numbers, from 1, stand for atoms throughout these scripts.
BONDS = [
    (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 6), (1, 7), (2, 8), (3, 9), (6, 10), (5, 11), (4, 12),
    (12, 21), (12, 13), (13, 14), (14, 15), (15, 16), (16, 17), (13, 17), (17, 18), (15, 19), (16, 20),
]  # fmt: skip
NEIGHBORS = {a: sorted(sum(bond) - a for bond in BONDS if a in bond) for a in range(1, 22)}
ANGLES = [(i, j, k) for j, around in NEIGHBORS.items() for i, k in combinations(around, 2)]
TORSIONS = [(i, j, k, m) for j, k in BONDS for i in NEIGHBORS[j] for m in NEIGHBORS[k] if i != k and m != j]
CENTERS = [a for a, around in NEIGHBORS.items() if len(around) == 3]
# Turning the six-ring over exchanges these atoms, and changes the sign of the state P.
FLIP = {a: a for a in range(1, 22)} | {2: 6, 6: 2, 3: 5, 5: 3, 8: 10, 10: 8, 9: 11, 11: 9}

# The four dihedrals about each bridge bond; +1 marks those that are cis in the planar Z isomer.
TWISTS = {
    "P": {(3, 4, 12, 13): 1, (5, 4, 12, 13): -1, (3, 4, 12, 21): -1, (5, 4, 12, 21): 1},
    "I": {(4, 12, 13, 14): 1, (4, 12, 13, 17): -1, (21, 12, 13, 14): -1, (21, 12, 13, 17): 1},
}


def coordinate(*atoms):
    """The distance, angle or torsion of two, three or four atoms."""
    return {2: ic.distance, 3: ic.angle, 4: ic.torsion}[len(atoms)](*(a - 1 for a in atoms))


def pyramid(center):
    """The out-of-plane coordinate of an atom with three neighbours."""
    return ic.out_of_plane(center - 1, *(a - 1 for a in NEIGHBORS[center]))


def measure(positions, *atoms):
    return float(ic.InternalCoordinates([coordinate(*atoms)]).values(positions)[0])


def twist(channel, function):
    """`ex.cosine` or `ex.sine` of a twist: the mean over four dihedrals, which pyramidalisation spares."""
    return ex.total(sign / 4 * function(coordinate(*t)) for t, sign in TWISTS[channel].items()).grouped()


_DIHEDRALS = ic.InternalCoordinates(coordinate(*t) for channel in "PI" for t in TWISTS[channel])
_SIGNS = np.array([list(TWISTS[channel].values()) for channel in "PI"])


def twist_angles(positions):
    """The twists of the phenoxy and the imidazolinone bond, in degrees."""
    return np.angle((_SIGNS * np.exp(1j * _DIHEDRALS.values(positions).reshape(2, 4))).sum(axis=1), deg=True)


def twisted(positions, phenoxy, imidazolinone):
    """`positions` with each ring turned rigidly about its bridge bond, by degrees."""
    result = positions.copy()
    for pivot, ring, degrees in ((3, np.r_[0:11], phenoxy), (12, np.r_[12:20], imidazolinone)):
        axis = positions[pivot] - positions[11]
        turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
        result[ring] = turn.apply(positions[ring] - positions[pivot]) + positions[pivot]
    return result


def published_charges():
    """Table 1 as (21, 3, 3); the heavy atoms share equally what rounding took from each sum."""
    columns = [["".join(sorted(a + b, key=STATES.index)) for b in STATES] for a in STATES]
    charges = np.array([[[float(row[name]) for name in line] for line in columns] for row in _TABLE])
    heavy = np.array(SYMBOLS) != "H"
    charges[heavy] -= (charges.sum(axis=0) + np.eye(3)) / heavy.sum()
    return charges


def turning_charges():
    """The published charges, with each off-diagonal element following its coupling around the twists."""
    p, i = twist("P", ex.cosine), twist("I", ex.cosine)
    scales = AnalyticSurface.from_matrix([[1, p * i, p], [p * i, 1, i], [p, i, 1]])
    return ScaledCharges(published_charges(), scales)


# Radii R_min / 2 in angstrom and well depths in kcal/mol of the general Amber force field
# (Wang et al., J. Comput. Chem. 25, 1157, 2004): sp2 carbon, carbonyl oxygen, nitrogen, ha, h5 and hn.
_LENNARD_JONES = {
    "C": (1.908, 0.086), "O": (1.6612, 0.21), "N": (1.824, 0.17),
    "H": (1.459, 0.015), "H19": (1.359, 0.015), "H20": (0.6, 0.0157),
}  # fmt: skip


def stretch_constant(bond, length):
    """In kJ/mol/nm^2. Between heavy atoms it falls as the 4.5th power of the length, as in GAFF."""
    if any(SYMBOLS[a - 1] == "H" for a in bond):
        return 4.9e5 if 20 in bond else 3.6e5
    return 4.2e5 * (0.140 / length) ** 4.5


def bend_constant(atoms):
    """In kJ/mol/rad^2."""
    return 340.0 if any(SYMBOLS[a - 1] == "H" for a in atoms) else 600.0


def ring_torsion_constant(bond):
    """k of k sin^2(phi) in kJ/mol, for each dihedral about a ring bond."""
    stiff = {(2, 3): 30, (5, 6): 30, (14, 15): 50, (13, 14): 22, (15, 16): 14, (16, 17): 14}
    return stiff.get(tuple(sorted(bond)), 14)


def pyramid_constant(center):
    """k of k (out-of-plane coordinate)^2, in kJ/mol."""
    return {1: 90, 17: 100, 15: 50, 16: 0, 12: 100}.get(center, 30)


def force_field(geometry):
    """Ground-state charges, GAFF's Lennard-Jones terms, and bonded terms that hold `geometry`."""
    ground = np.array([1, -1, 0]) / np.sqrt(2)
    radii, depths = np.transpose([_LENNARD_JONES.get(name, _LENNARD_JONES[name[0]]) for name in NAMES])
    bridge = {(4, 12): 28, (12, 13): 40}
    barriers = [bridge.get(t[1:3]) or ring_torsion_constant(t[1:3]) for t in TORSIONS]
    impropers = [(*NEIGHBORS[a][:2], a, NEIGHBORS[a][2]) for a in CENTERS]
    barriers += [max(pyramid_constant(a), 8) for a in CENTERS]
    return ForceFieldParameters(
        charges=published_charges() @ ground @ ground,
        sigmas=radii * ANGSTROM * 2 ** (5 / 6),
        epsilons=depths * KCAL,
        bonds=np.array(BONDS) - 1,
        bond_parameters=[(r := measure(geometry, *b), stretch_constant(b, r)) for b in BONDS],
        angles=np.array(ANGLES) - 1,
        angle_parameters=[(measure(geometry, *a), bend_constant(a)) for a in ANGLES],
        torsions=np.array(TORSIONS + impropers) - 1,
        torsion_parameters=[(2, np.pi, k / 2) for k in barriers],
        residue="HBI",
    )


def restrained(surface, state, twists=None, stiffness=2e4):
    """A function from positions to one state's energy and gradient, with the twists held near `twists`."""
    restraints = TermTable.from_expressions(
        [
            twist(channel, ex.sine) * np.cos(held) - twist(channel, ex.cosine) * np.sin(held)
            for channel, held in zip("PI", np.radians(twists or (0, 0)), strict=True)
        ]
    )
    stiffness = stiffness if twists else 0.0

    def energy(positions):
        matrix, gradient = surface(positions)
        energies, vectors = np.linalg.eigh(matrix)
        errors, slopes = restraints(positions)
        total = np.einsum("i,j,ijax->ax", vectors[:, state], vectors[:, state], gradient)
        total += stiffness * np.einsum("r,rax->ax", errors, slopes)
        return energies[state] + stiffness * errors @ errors / 2, total

    return energy


def relax(surface, positions, state=0, twists=None):
    """The minimum of one state nearest to `positions`, with the twists held at `twists` degrees if given."""
    energy, scale = restrained(surface, state, twists), 1e-3

    def scaled(x):
        value, gradient = energy(scale * x.reshape(-1, 3))
        return value, scale * gradient.ravel()

    options = {"maxcor": 40, "ftol": 1e-14, "gtol": 1e-5, "maxiter": 2000}
    result = minimize(scaled, positions.ravel() / scale, jac=True, method="L-BFGS-B", options=options)
    return scale * result.x.reshape(-1, 3)


def seam(surface, penalty=1.0):
    """A surface of one state, (S0 + S1) / 2 + penalty (S1 - S0)^2, whose minima lie on the intersections."""

    def penalised(positions):
        matrix, gradient = surface(positions)
        (low, high, _), vectors = np.linalg.eigh(matrix)
        lower, upper, _ = np.einsum("ik,jk,ijax->kax", vectors, vectors, gradient)
        value = (low + high) / 2 + penalty * (high - low) ** 2
        slope = (lower + upper) / 2 + 2 * penalty * (high - low) * (upper - lower)
        return np.array([[value]]), slope[None, None]

    return penalised


def make_model(surface, geometry, description):
    """The model with this surface, the published charges and the force field."""
    provenance = {
        "molecule": "pHBI anion, [O-]c1ccc(cc1)/C=C1\\N=CNC1=O",
        "charges": "Table 1 of Park and Rhee, J. Chem. Theory Comput. 2014, with the sums restored",
        "surface": description,
        "settings": Level("casscf", "6-31G(d)", 3, charge=-1, active=(4, 3)).to_json(),
        "force field": "planar ground-state charges, GAFF Lennard-Jones terms, generic bonded terms",
    }
    return Model(
        SYMBOLS,
        geometry - geometry.mean(axis=0),
        surface,
        published_charges(),
        state_names=tuple(STATES),
        force_field=force_field(geometry),
        attachments={"turning charges": turning_charges()},
        provenance=provenance,
    )
