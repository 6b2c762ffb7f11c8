import numpy as np
import pytest
from pyscf import fci, gto, mcscf

from openmm_pmm.builder.casscf import ActiveSpace, Casscf
from openmm_pmm.errors import InputError


def test_two_singlets_and_a_triplet_against_pyscf():
    molecule = gto.M(atom="O 0 0 0; H 0.97 0 0; H -0.26 0.91 0", basis="6-31g", verbose=0)
    solution = Casscf(ActiveSpace(2, 2), 2, higher_spin=1).solve(molecule)
    singlets, triplet = (
        fci.addons.fix_spin(fci.direct_spin1.FCI(molecule), 1.0, 0),
        fci.direct_spin1.FCI(molecule),
    )
    singlets.nroots, triplet.spin = 2, 2
    method = mcscf.CASSCF(molecule.RHF().density_fit().run(), 2, 2)
    mcscf.state_average_mix_(method, [singlets, triplet], np.ones(3) / 3)
    method.run(conv_tol=1e-10)
    np.testing.assert_allclose(solution.energies, method.e_states[:2], atol=2e-5)


def test_states_that_do_not_exist_are_refused():
    with pytest.raises(InputError, match="has 1 states of the next higher spin, not 2"):
        ActiveSpace(2, 2, higher_spin=2)
    with pytest.raises(InputError, match="1500 determinants"):
        ActiveSpace(8, 8, higher_spin=1)
