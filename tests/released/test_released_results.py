"""Energies, gradients and couplings on stored frames equal those that the first release computed."""

import zipfile
from pathlib import Path

import numpy as np
import openmm
import pytest

from openmm_pmm import Evaluator, QuantumCenter, load_model
from openmm_pmm.excitons import ExcitonEvaluator, Polarization
from openmm_pmm.vibronic import perturbed_curves

# A folder for each frame, with system.xml and frame.npz, and the models that they name.
SAMPLE = Path(__file__).parent.parent / "samples/frames-v1.zip"
FRAMES = sorted({name.split("/")[0] for name in zipfile.ZipFile(SAMPLE).namelist() if "/" in name})


def results(model, system, atoms, positions, platform):
    centers = [QuantumCenter(model, [None if atom < 0 else atom for atom in row]) for row in atoms.tolist()]
    states, n = Evaluator(centers[0], system, platform)(positions), model.num_states
    found = {
        "energies": states.energies,
        "gradients": [states.gradient(i) for i in range(n)],
        "couplings": [states.coupling(0, j) for j in range(1, n)],
        "dipoles": states.dipoles,
        "strengths": states.oscillator_strengths,
    }
    if "scan" in model.attachments:
        found["curves"] = perturbed_curves(states).energies
    if len(centers) > 1:
        excitons = ExcitonEvaluator(centers, system, polarization=Polarization(), platform=platform)(
            positions
        )
        found |= {"excitons": excitons.matrix, "rotation": excitons.rotational_strengths}
    return found


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    zipfile.ZipFile(SAMPLE).extractall(folder := tmp_path_factory.mktemp("frames"))
    return folder


@pytest.mark.parametrize("platform", ["reference", "cpu"])
@pytest.mark.parametrize("name", FRAMES)
def test_stored_frames(frames, name, platform):
    stored = dict(np.load(frames / name / "frame.npz"))
    system = openmm.XmlSerializer.deserialize((frames / name / "system.xml").read_text())
    model = load_model(frames / str(stored.pop("model")))
    found = results(model, system, stored.pop("atoms"), stored.pop("positions"), platform)
    assert set(found) == set(stored)
    for quantity, values in stored.items():
        tolerance = 1e-9 * min(1, np.abs(values).max())
        np.testing.assert_allclose(found[quantity], values, rtol=1e-12, atol=tolerance, err_msg=quantity)
