"""A three-state surface for pHBI from chemistry and a few energies; fit.py starts from it.

Each diabatic state is a resonance structure with its own bond lengths. The couplings follow the overlap
of the p orbitals across the bridge (compare Olsen and McKenzie, J. Chem. Phys. 130, 184302, 2009). Fourteen
constants are then solved for, so that the surface has given energies and eigenvectors at three geometries.

    python calibrate.py OUT.h5
"""

import sys

import numpy as np
from molecule import (
    ANGLES,
    BONDS,
    CENTERS,
    FLIP,
    TORSIONS,
    bend_constant,
    coordinate,
    make_model,
    pyramid,
    pyramid_constant,
    relax,
    ring_torsion_constant,
    stretch_constant,
    twist,
    twisted,
)

from openmm_pmm.model.analytic import expressions as ex
from openmm_pmm.model.analytic.surface import AnalyticSurface
from openmm_pmm.units import ANGSTROM, EV

# Typical lengths in angstrom for the bond orders of the structures P (phenolate), I (enolate) and B.
LENGTHS = {
    (1, 7): (1.255, 1.21, 1.225), (1, 2): (1.435, 1.47, 1.455), (2, 3): (1.375, 1.335, 1.36),
    (3, 4): (1.40, 1.455, 1.43), (4, 12): (1.46, 1.345, 1.45), (12, 13): (1.33, 1.44, 1.44),
    (13, 14): (1.415, 1.395, 1.37), (14, 15): (1.27, 1.285, 1.295), (15, 16): (1.385, 1.36, 1.37),
    (16, 17): (1.375, 1.40, 1.38), (13, 17): (1.49, 1.41, 1.46), (17, 18): (1.195, 1.235, 1.21),
    (2, 8): (1.076,) * 3, (3, 9): (1.075,) * 3, (12, 21): (1.079,) * 3, (15, 19): (1.072,) * 3,
    (16, 20): (0.992,) * 3,
}  # fmt: skip
# Degrees. The three angles at each centre sum to 360, and those inside each ring close it.
BENDS = {
    (2, 1, 6): 115, (2, 1, 7): 122.5, (1, 2, 3): 122, (1, 2, 8): 117, (3, 2, 8): 121, (2, 3, 4): 122,
    (2, 3, 9): 119.5, (4, 3, 9): 118.5, (3, 4, 5): 117, (3, 4, 12): 121.5, (4, 12, 13): 127,
    (4, 12, 21): 117, (13, 12, 21): 116, (12, 13, 14): 126, (12, 13, 17): 125, (14, 13, 17): 109,
    (13, 14, 15): 105.5, (14, 15, 16): 114, (14, 15, 19): 124.5, (16, 15, 19): 121.5, (15, 16, 17): 108.5,
    (15, 16, 20): 127.5, (17, 16, 20): 124, (13, 17, 16): 103, (13, 17, 18): 132.5, (16, 17, 18): 124.5,
}  # fmt: skip
# Pairs that meet as the rings turn, and the distance in angstrom at which each repels by 4 kJ/mol.
CONTACTS = {
    (9, 14): 2.35, (9, 18): 2.15, (9, 13): 2.6, (9, 17): 2.6, (9, 21): 2.1, (3, 14): 3.0, (3, 18): 2.9,
    (3, 17): 3.0, (3, 13): 2.9, (18, 21): 2.2, (9, 15): 2.6, (9, 16): 2.5, (4, 18): 2.9,
}  # fmt: skip
MORSE_RATE = 19.0

# Energies in eV above the planar ground state, and eigenvectors as rows, at (phenoxy, imidazolinone) twists.
# The eigenvectors give Table 3 of Park and Rhee from their Table 1. The planar energies are
# SA3-CAS(4,3)/6-31G(d); the twisted ones are estimates, with the published gap below 1 eV.
TARGETS = {
    (0, 0): ([0, 3.45, 4.76], [[1, -1, 0], [1, 1, 0], [0, 0, 1]]),
    (0, 90): ([2.15, 2.75, 4.9], [[0, 1, 0], [0.75, 0, -0.66], [0.66, 0, 0.75]]),
    (90, 0): ([2.05, 2.95, 5.1], [[1, 0, 0], [0, 0.75, -0.66], [0, 0.66, 0.75]]),
}
DESCRIPTION = "calibrated: resonance structures set to energies and eigenvectors at three geometries"

# A drawing of the planar Z isomer in angstrom, from which to minimise.
_SKETCH = [
    (-2.8, 0), (-2.1, 1.2), (-0.7, 1.2), (0, 0), (-0.7, -1.2), (-2.1, -1.2), (-4, 0), (-2.6, 2.1),
    (-0.2, 2.1), (-2.6, -2.1), (-0.2, -2.1), (1.4, -0.1), (2.4, 0.8), (2.3, 2.2), (3.5, 2.7), (4.5, 1.7),
    (3.8, 0.5), (4.4, -0.6), (3.8, 3.7), (5.5, 1.8), (1.8, -1.1),
]  # fmt: skip
SKETCH = np.pad(_SKETCH, ((0, 0), (0, 1))) * ANGSTROM


def flipped(atoms):
    return tuple(FLIP[a] for a in atoms)


def lookup(table, atoms):
    """The entry for `atoms`, read in either direction and on either side of the six-ring."""
    keys = (atoms, atoms[::-1], flipped(atoms), flipped(atoms)[::-1])
    return next(table[key] for key in keys if key in table)


def mean_length(bond):
    return ANGSTROM * sum(lookup(LENGTHS, bond)) / 3


def stretch(bond):
    """The bond's elongation in nm, as a Morse coordinate."""
    return ex.morse(coordinate(*bond), mean_length(bond), MORSE_RATE)


def bend(atoms):
    return ex.linear(coordinate(*atoms), np.radians(lookup(BENDS, atoms)))


def valence_terms():
    """What all states share, and what each adds to it, without the twists."""
    common, own = [], [[], [], []]
    for bond in BONDS:
        k = stretch_constant(bond, mean_length(bond))
        # The quartic term keeps a hot molecule whole, where a Morse potential would let it dissociate.
        common += [k / 2 * stretch(bond) ** 2, 1e6 * ex.linear(coordinate(*bond), mean_length(bond)) ** 4]
        for terms, length in zip(own, lookup(LENGTHS, bond), strict=True):
            if abs(shift := length * ANGSTROM - mean_length(bond)) > 1e-9:
                terms.append(-k * shift * stretch(bond))
    common += [bend_constant(a) / 2 * bend(a) ** 2 + 60 * bend(a) ** 4 for a in ANGLES]
    for atoms in TORSIONS:
        if atoms[1:3] not in ((4, 12), (12, 13)):
            common.append(ring_torsion_constant(atoms[1:3]) * ex.sine(coordinate(*atoms)) ** 2)
    common += [
        pyramid_constant(a) * ex.linear(pyramid(a)) ** 2 + 20 * ex.linear(pyramid(a)) ** 4 for a in CENTERS
    ]
    for pair in sorted({*CONTACTS, *map(flipped, CONTACTS)}):
        common.append(4 * ex.exponential(coordinate(*pair), lookup(CONTACTS, pair) * ANGSTROM, 32))
    # The carbanion of B is pyramidal.
    own[2].append(-130 * ex.linear(pyramid(12)) ** 2)
    return ex.total(common), [ex.total(terms) for terms in own]


def assemble(valence, diagonal, couplings, halfway):
    """`diagonal` (3, 3) multiplies 1, sin^2 P and sin^2 I for each state; `couplings` are PI, PB and IB."""
    common, own = valence
    cos_p, cos_i = twist("P", ex.cosine), twist("I", ex.cosine)
    p, i = twist("P", ex.sine) ** 2, twist("I", ex.sine) ** 2
    pp, ii, bb = (terms + a + b * p + c * i for terms, (a, b, c) in zip(own, diagonal, strict=True))
    # B is a pure state in the plane, so it couples to P only as the other bond twists, and likewise to I.
    pi, pb, ib = couplings[0] * cos_p * cos_i, couplings[1] * cos_p * i, couplings[2] * cos_i * p
    common = common + 4 * halfway[0] * i * cos_i**2 + 4 * halfway[1] * p * cos_p**2
    return AnalyticSurface.from_matrix([[pp, pi, pb], [pi, ii, ib], [pb, ib, bb]], common)


def calibrate():
    """The surface and its ground-state minimum. Twisted targets hold at geometries relaxed on S1."""
    valence = valence_terms()
    targets = []
    for energies, rows in TARGETS.values():
        vectors = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        targets.append(vectors.T @ np.diag(energies) @ vectors * EV)
    couplings = [targets[0][0, 1], targets[1][0, 2], targets[2][1, 2]]
    design = np.array([[1, *np.sin(np.radians(twists)) ** 2] for twists in TARGETS])
    diagonal, halfway = np.linalg.solve(design, [np.diag(t) for t in targets]).T, np.zeros(2)
    planar = SKETCH
    for _ in range(5):
        surface = assemble(valence, diagonal, couplings, halfway)
        planar = relax(surface, planar)

        def excited(twists, surface=surface, planar=planar):
            return surface(relax(surface, twisted(planar, *twists), 1, twists))[0]

        found = [surface(planar)[0], excited((0, 90)), excited((90, 0))]
        diagonal += np.linalg.solve(design, np.diagonal(np.subtract(targets, found), axis1=1, axis2=2)).T
        # Nothing is published between the ends of a channel: S1 at 45 degrees is put midway between them.
        s1 = np.linalg.eigvalsh([excited((0, 0)), *found[1:], excited((0, 45)), excited((45, 0))])[:, 1]
        halfway += (s1[0] + s1[1:3]) / 2 - s1[3:]
    surface = assemble(valence, diagonal, couplings, halfway)
    return surface, relax(surface, planar)


if __name__ == "__main__":
    make_model(*calibrate(), DESCRIPTION).save(sys.argv[1])
