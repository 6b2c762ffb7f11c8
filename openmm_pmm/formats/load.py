"""Opening a model by its name, or from a file in any format that is read."""

from pathlib import Path

from ..errors import InputError
from ..model.model import Model
from ..storage.files import PathLike, reading
from ..storage.hdf5 import HDF5_SIGNATURE, read_record
from .outputs import PROGRAM_NAMES, is_output, read_output
from .sharc import is_lvc_template, read_lvc
from .shipped import read_shipped, shipped_models


def load_model(name_or_path: PathLike) -> Model:
    """A shipped model by its name, or the model in a file, whose format is recognised by its content.

    A shipped name wins over a file of the same name; write "./phbi" for the file.
    """
    shipped = shipped_models()
    if isinstance(name_or_path, str) and name_or_path.lower() in shipped:
        return read_shipped(name_or_path.lower())
    path = Path(name_or_path)
    if not path.is_file():
        cause = "this is a folder" if path.is_dir() else "there is no such file"
        raise InputError.at(path, None, f"{cause}, and the shipped models are {', '.join(shipped)}")
    with reading(path), open(path, "rb") as file:
        start = file.read(len(HDF5_SIGNATURE))
    if not start:
        raise InputError.at(path, None, "the file is truncated or damaged: it is empty")
    if HDF5_SIGNATURE.startswith(start):
        return read_record(path, Model)
    if is_output(path):
        return read_output(path)
    if is_lvc_template(path):
        return read_lvc(path)
    cause = (
        f"this is neither an openmm-pmm model (HDF5), a SHARC LVC template, nor an output of {PROGRAM_NAMES}"
    )
    raise InputError.at(path, None, f"{cause}; PyMM's files are read together, by read_pymm")
