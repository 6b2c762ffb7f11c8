"""Solve the isolated monomer at CIS/6-31G(d), and keep its wavefunction: python vacuum.py SCRATCH.npz

About 7 minutes and 5 GB.
"""

import sys

import numpy as np
from bright_state import LEVEL, bright_root, hartree_fock
from common import HERE

from openmm_pmm.builder.casscf.integrals import Integrals
from openmm_pmm.builder.methods.common.molecule import make_molecule
from openmm_pmm.formats.xyz import read_xyz
from openmm_pmm.units import EV, HARTREE

if __name__ == "__main__":
    monomer = read_xyz(HERE / "pdi.xyz")
    integrals = Integrals(make_molecule(monomer.symbols, monomer.positions, LEVEL), single=True)
    field = hartree_fock(integrals).run()
    assert field.converged
    energy, amplitudes = bright_root(integrals, field)
    np.savez(sys.argv[1], orbitals=field.mo_coeff, energy=energy, amplitudes=amplitudes)
    print(f"{energy * HARTREE / EV:.3f} eV")
