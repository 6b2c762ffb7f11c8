"""Excited states in the outputs of quantum chemistry programs."""

import re
from types import ModuleType

from ...errors import InputError
from ...model.model import Model
from ...storage.files import PathLike, reading
from ...storage.text import decode, read_text
from . import gaussian, molcas, orca, qchem
from .excerpt import Excerpt

_PROGRAMS = (gaussian, orca, qchem, molcas)
_BANNER_BYTES = 2**20  # room for what a queue's script prints first
PROGRAM_NAMES = "Gaussian, ORCA, Q-Chem or OpenMolcas"


def _spaced(text: str) -> str:
    """An output whose spaces have all become tabs gets them back; elsewhere tabs keep their columns."""
    return text if " " in text else text.replace("\t", " ")


def _program(text: str) -> ModuleType | None:
    """The program whose banner comes first: one program may quote another further down."""
    found = {program: re.search(program.BANNER, text[:_BANNER_BYTES], re.MULTILINE) for program in _PROGRAMS}
    places = {program: match.start() for program, match in found.items() if match}
    return min(places, key=places.__getitem__, default=None)


def is_output(path: PathLike) -> bool:
    """Whether a file starts like the output of a program that is read."""
    with reading(path), open(path, "rb") as file:
        return _program(_spaced(decode(file.read(_BANNER_BYTES)))) is not None


def read_output(path: PathLike) -> Model:
    """A rigid model from the last excited states in a Gaussian, ORCA, Q-Chem or OpenMolcas output.

    It has the states of the ground state's spin, and their dipole matrix about the centre of mass.
    A warning, and `provenance`, say what the file lacks and what that costs.
    """
    text = _spaced(read_text(path))
    if (program := _program(text)) is None:
        raise InputError.at(path, None, f"this is not an output of {PROGRAM_NAMES}")
    model: Model = program.read_states(Excerpt(path, text, 0, len(text))).to_model(path)
    return model
