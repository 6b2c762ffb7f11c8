"""Checks that the cpu platform's inner loops compile to vector instructions on this processor.

Prints each kernel's count of packed and of scalar floating-point multiplications in its x86 assembly.
"""

import os
import re
import tempfile

import numpy as np


def main() -> None:
    # Cached machine code cannot be inspected, so compile afresh.
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        from openmm_pmm.platforms.cpu import pairs, waves
        from openmm_pmm.platforms.interface import Sources

        from openmm_pmm.core.ewald import ewald_sum

        ewald, points = ewald_sum(np.eye(3)), np.random.default_rng(1).random((4, 3))
        sources = Sources(np.arange(3), points[:3].copy(), np.ones((1, 3, 3)))
        for components in (1, 13):
            field = pairs.pair_field(points, sources, ewald.law, components)
            pairs.pair_gradient(points, field, sources, ewald.law, points.copy())
        factors = waves.structure_factors(points, np.ones(4), ewald.waves)
        waves.wave_gradient(points, np.ones(4), ewald.waves, factors, points.copy())

        print(f"{'kernel':24} packed scalar")
        for kernel in (
            *(pairs._potential, pairs._field, pairs._charge_gradient, pairs._multipole_gradient),
            *(waves._fill_table, waves._structure_factors, waves._wave_gradient),
        ):
            assembly = kernel.inspect_asm(kernel.signatures[0])
            counts = (len(re.findall(rf"(mul|madd|msub)\d*{kind}[sd]\b", assembly)) for kind in "ps")
            print(f"{kernel.__name__:24}", *(f"{count:6}" for count in counts))


if __name__ == "__main__":
    main()
