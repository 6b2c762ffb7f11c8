"""The Coulomb sums between the transitions of many centres."""

import numpy as np

from ...units import COULOMB, Array, IntArray
from .compiler import kernel


@kernel
def coulomb_couplings(
    apart: Array, arms: Array, charges: Array, dipoles: Array, sizes: IntArray, counts: IntArray
) -> Array:
    """The couplings in kJ/mol, from the centres' separations and the arrays of `excitons.batch.Transitions`."""
    matrix = np.zeros((counts.sum(), counts.sum()))
    # Of each transition of one centre: the potential at the other's atoms, and the field at its origin.
    potentials, fields = np.zeros((charges.shape[1], charges.shape[2])), np.zeros((charges.shape[1], 3))
    row = 0
    for k in range(len(counts)):
        column = row + counts[k]
        for m in range(k + 1, len(counts)):
            sx, sy, sz = apart[k, m, 0], apart[k, m, 1], apart[k, m, 2]
            inverse2 = 1 / (sx * sx + sy * sy + sz * sz)
            inverse3 = inverse2 * np.sqrt(inverse2)
            for p in range(counts[k]):
                mx, my, mz = dipoles[k, p, 0], dipoles[k, p, 1], dipoles[k, p, 2]
                along = 3 * inverse2 * (mx * sx + my * sy + mz * sz)
                # Molecules may be concentric, as long as they have no point dipoles.
                scale = inverse3 if mx != 0 or my != 0 or mz != 0 else 0.0
                along = along if scale != 0 else 0.0
                fields[p, 0] = scale * (along * sx - mx)
                fields[p, 1] = scale * (along * sy - my)
                fields[p, 2] = scale * (along * sz - mz)
            for a in range(sizes[k]):
                x, y, z = sx - arms[k, a, 0], sy - arms[k, a, 1], sz - arms[k, a, 2]
                r2 = x * x + y * y + z * z
                inverse3 = 1 / (r2 * np.sqrt(r2)) if r2 > 0 else 0.0
                for p in range(counts[k]):
                    radial = charges[k, p, a] * inverse3
                    fields[p, 0] += radial * x
                    fields[p, 1] += radial * y
                    fields[p, 2] += radial * z
            for b in range(sizes[m]):
                x, y, z = sx + arms[m, b, 0], sy + arms[m, b, 1], sz + arms[m, b, 2]
                r2 = x * x + y * y + z * z
                inverse3 = 1 / (r2 * np.sqrt(r2)) if r2 > 0 else 0.0
                for p in range(counts[k]):
                    along = dipoles[k, p, 0] * x + dipoles[k, p, 1] * y + dipoles[k, p, 2] * z
                    potentials[p, b] = inverse3 * along
                for a in range(sizes[k]):
                    dx, dy, dz = x - arms[k, a, 0], y - arms[k, a, 1], z - arms[k, a, 2]
                    inverse = 1 / np.sqrt(dx * dx + dy * dy + dz * dz)
                    for p in range(counts[k]):
                        potentials[p, b] += charges[k, p, a] * inverse
            for p in range(counts[k]):
                for q in range(counts[m]):
                    energy = 0.0
                    for b in range(sizes[m]):
                        energy += charges[m, q, b] * potentials[p, b]
                    for axis in range(3):
                        energy -= dipoles[m, q, axis] * fields[p, axis]
                    matrix[row + p, column + q] = matrix[column + q, row + p] = COULOMB * energy
            column += counts[m]
        row += counts[k]
    return matrix
