"""The shipped model `pdi`, from the wavefunction of vacuum.py: python build_model.py SCRATCH/vacuum.npz"""

import sys
from dataclasses import replace

import numpy as np
from bright_state import LEVEL, stored_states
from common import HERE

from openmm_pmm.builder.build import rigid_model
from openmm_pmm.units import DEBYE, EV

states = stored_states(sys.argv[1])
model = rigid_model(states, LEVEL, "esp")
model = replace(
    model,
    state_names=("S0", "S1"),
    force_field=replace(model.force_field, residue="PDI"),
    provenance={**model.provenance, "geometry": "GFN2-xTB, D2h", "states": "adiabatic"},
)
model.save(HERE.parents[1] / "openmm_pmm" / "formats" / "models" / "pdi.h5", overwrite=True)
dipole = np.linalg.norm(model.dipoles[0, 1])
print(
    f"{model.hamiltonian[1, 1] / EV:.3f} eV, {dipole / DEBYE:.2f} debye\n{model.provenance['quality']}",
    flush=True,
)
