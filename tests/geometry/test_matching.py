import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from openmm_pmm import InputError, load_model
from openmm_pmm.geometry.matching import match_atoms

OCTAHEDRON = 0.156 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


@pytest.mark.parametrize("seed", range(4))
def test_a_shuffled_turned_and_distorted_molecule_is_recognised(seed):
    rng, model = np.random.default_rng(seed), load_model("phbi")
    shuffle = rng.permutation(model.num_atoms)
    positions = Rotation.random(rng=rng).apply(model.geometry + rng.normal(0, 0.003, model.geometry.shape))
    order = match_atoms(
        model.symbols, model.geometry, [model.symbols[i] for i in shuffle], positions[shuffle]
    )
    assert shuffle[order].tolist() == list(range(model.num_atoms))


def test_equivalent_atoms_keep_their_order():
    water = np.array([[0, 0, 0], [0.076, 0.059, 0], [-0.076, 0.059, 0]])
    assert match_atoms("OHH", water, "OHH", -water) == [0, 1, 2]
    assert match_atoms("SFFFFFF", OCTAHEDRON, "SFFFFFF", OCTAHEDRON) == list(range(7))


def test_another_molecule_is_refused():
    line = np.outer([0, 0.107, 0.222], [1, 0, 0])
    with pytest.raises(InputError, match="the model is CHN, but the chosen atoms are CHO"):
        match_atoms("HCN", line, "HCO", line)
    with pytest.raises(InputError, match="bonded differently"):
        match_atoms("HCN", line, "HNC", line)
