import pickle
import pickletools
import re
import subprocess
import sys
import zipfile
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np
import openmm
import pytest
from systems import make_context, potential_energy, toy_model, toy_system

from openmm_pmm import InputError, Model, PMMForce, QuantumCenter, isolate, load_model, restore_force
from openmm_pmm.formats.systems.serialised import read_serialised
from openmm_pmm.storage.hdf5 import digest, model_digest
from openmm_pmm.storage.records import from_plain, to_plain


def pickle_in(system):
    return bytes.fromhex(re.search('function="([0-9a-f]+)"', openmm.XmlSerializer.serialize(system))[1])


def touch(path):
    Path(path).touch()
    return no_force


def no_force(state):
    return 0.0, np.zeros((1, 3))


@dataclass
class Marker:
    """A force's function that leaves a file behind when it is unpickled."""

    path: str

    def __reduce__(self):
        return touch, (self.path,)


@pytest.fixture
def foreign(tmp_path):
    system = openmm.System()
    system.addParticle(1)
    system.addForce(openmm.PythonForce(Marker(str(tmp_path / "ran"))))
    return openmm.XmlSerializer.serialize(system)


@pytest.mark.parametrize("name", ["phbi", "co", "water"])
def test_the_pickle_names_one_function(name):
    gas = isolate(load_model(name))
    PMMForce(gas.center, 1).addToSystem(gas.system)
    content = pickle_in(gas.system)
    assert sum("GLOBAL" in opcode.name for opcode, *_ in pickletools.genops(content)) == 1
    assert set(re.findall(rb"openmm_pmm[\w.]*|numpy|restore_force", content)) == {
        b"openmm_pmm",
        b"restore_force",
    }
    assert digest(from_plain(to_plain(gas.center.model))) == digest(gas.center.model)


def test_a_new_process_gets_the_same_energy(tmp_path, samples):
    toy = toy_system(toy_model("atomic"), waters=2)
    PMMForce(toy.center, 1).addToSystem(toy.system)
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(toy.system))
    np.save(tmp_path / "positions.npy", toy.positions)
    script = """
import sys, numpy, openmm
for path in sys.argv[1:]:
    system = openmm.XmlSerializer.deserialize(open(path).read())
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(numpy.load("positions.npy"))
    print(context.getState(energy=True).getPotentialEnergy()._value)
"""
    command = [sys.executable, "-c", script, "system.xml", samples / "system-v2.xml"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    expected = potential_energy(make_context(toy.system, toy.positions))
    assert [float(word) for word in output.split()] == pytest.approx([expected, expected], abs=1e-6)


def test_a_newer_payload_is_refused_by_name():
    with pytest.raises(InputError, match="format version 99.*upgrade"):
        restore_force({"version": 99})


def test_our_own_force_needs_no_trust(samples, tmp_path):
    zipfile.ZipFile(samples / "systems-v1.zip").extractall(tmp_path)
    for path in [*(tmp_path.glob("*.xml")), samples / "system-v2.xml"]:
        system = read_serialised(path, openmm.System)
        assert path.stem == "customcv" or PMMForce.fromSystem(system).center.model.num_states > 1


@pytest.mark.parametrize("quote", ['"', "'"])
def test_foreign_code_runs_only_if_it_is_trusted(foreign, tmp_path, quote):
    (path := tmp_path / "system.xml").write_text(foreign.replace('"', quote))
    with pytest.raises(InputError, match=r"system.xml: .*pickled code \(.*touch\).*--trust-xml"):
        read_serialised(path, openmm.System)
    with pytest.raises(InputError, match="pickled code"):
        read_serialised(path, openmm.State)
    assert not (tmp_path / "ran").exists()
    assert read_serialised(path, openmm.System, trust=True).getNumForces() == 1
    assert (tmp_path / "ran").exists()


def flat(positions):
    return np.diag([0.0, 1.0, 2.0]), np.zeros((3, 3, 4, 3))


def test_a_users_surface_inside_our_force_is_foreign(tmp_path):
    toy = toy_system(toy_model(), waters=0)
    PMMForce(QuantumCenter(replace(toy.center.model, hamiltonian=flat), range(4))).addToSystem(toy.system)
    (path := tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(toy.system))
    with pytest.raises(InputError, match=r"pickled code \(.*flat\)"):
        read_serialised(path, openmm.System)


@pytest.mark.parametrize("content", [b"cno_such_module\nforce\n.", pickle.dumps(no_force)[:-5]])
def test_a_pickle_that_fails_is_an_error_and_no_crash(foreign, tmp_path, content):
    (path := tmp_path / "system.xml").write_text(re.sub('(?<=function=")[0-9a-f]+', content.hex(), foreign))
    with pytest.raises(InputError, match="system.xml: cannot be read"):
        read_serialised(path, openmm.System, trust=True)


def test_a_later_field_changes_the_hash_only_where_it_is_used():
    @dataclass(frozen=True, eq=False)
    class LaterModel(Model):
        multiplicity: int = 1
        notes: dict = field(default_factory=dict)

    model = toy_model()
    values = {field.name: getattr(model, field.name) for field in fields(model) if field.init}
    assert (model_digest(later := LaterModel(**values)), digest(later)) == (
        model_digest(model),
        digest(model),
    )
    assert model_digest(LaterModel(**values, multiplicity=3)) != model_digest(model)
