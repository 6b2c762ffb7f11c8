import numpy as np
import pytest
from scipy.spatial.distance import cdist
from systems import CUBIC, TRICLINIC, toy_model, toy_system

from openmm_pmm.builder.check.snapshots import SnapshotCutter
from openmm_pmm.errors import InputError


@pytest.mark.parametrize("box", [CUBIC, TRICLINIC])
@pytest.mark.parametrize("four_site", [False, True])
def test_whole_molecules_at_their_nearest_image(box, four_site, rng):
    toy, size = toy_system(toy_model(), box=box, four_site=four_site), 3 + four_site
    waters = toy.positions[4:].reshape(-1, size, 3)
    near = cdist(toy.positions[4:], toy.positions[:4]).reshape(len(waters), -1).min(axis=1) < 0.6
    scattered = waters + (rng.integers(-2, 3, (len(waters), 3)) @ box)[:, None]
    cut = SnapshotCutter(toy.center, toy.system, 0.6)
    snapshot = cut(np.vstack([toy.positions[:4], *scattered]), box)
    assert 0 < near.sum() < len(waters)
    assert snapshot.sites == pytest.approx(waters[near, -3:].reshape(-1, 3))
    assert snapshot.charges.sum() == pytest.approx(0, abs=1e-12)


def test_no_charge_in_reach():
    toy = toy_system(toy_model())
    with pytest.raises(InputError, match="no charge within 0.01 nm"):
        SnapshotCutter(toy.center, toy.system, 0.01)(toy.positions)
