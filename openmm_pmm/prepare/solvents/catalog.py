"""The solvents that the package knows, and a user's own."""

import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from types import MappingProxyType

from openmm import app, unit

from ...errors import InputError
from ...storage.files import PathLike
from ...storage.text import read_text
from ...units import as_number

_DATA, _OPENMM_DATA = Path(__file__).parent / "data", Path(app.__file__).parent / "data"
_LARGEST_INDEX = 2.5
# The attributes of a force-field file's <Solvent> element, and the fields that they fill.
_ATTRIBUTES = {
    "refractiveIndex": "refractive_index",
    "dielectricConstant": "dielectric_constant",
    "forceFieldDielectric": "force_field_dielectric",
    "density": "density",
}


@dataclass(frozen=True)
class Solvent:
    """A liquid for `solvate`, and the constants that `ElectronicPolarization` needs.

    Attributes:
        name: what tables and plots call it.
        force_field_xml: the path of an OpenMM force-field file.
        box_pdb: the path of an equilibrated periodic box of the liquid. `solvate` copies its density.
        refractive_index: the measured one, for visible light.
        dielectric_constant: the measured static one.
        density: the measured one, in g/cm^3. It is only for comparison.
        force_field_dielectric: the dielectric constant that the force field's fixed charges give.
    """

    name: str
    force_field_xml: PathLike
    box_pdb: PathLike
    refractive_index: float | None = None
    dielectric_constant: float | None = None
    _: KW_ONLY
    density: float | None = None
    force_field_dielectric: float | None = None

    def __post_init__(self) -> None:
        for name in ("force_field_xml", "box_pdb"):
            if not isinstance(path := getattr(self, name), str | os.PathLike) or "\n" in str(path):
                raise InputError(f"a solvent's {name} must be the path of a file, found {path!r:.60}")
            if not os.path.isfile(path):
                raise InputError.at(path, None, f"there is no such file, for the solvent {self.name}")
            object.__setattr__(self, name, Path(path).absolute())
        for name in _ATTRIBUTES.values():
            if (value := getattr(self, name)) is None:
                continue
            words = f"the {name.replace('_', ' ')} of {self.name}"
            target, least = (
                (unit.gram / unit.centimeter**3, 0) if name == "density" else (unit.dimensionless, 1)
            )
            if (value := as_number(value, target, words)) < least:
                raise InputError(f"{words} must be at least {least}, found {value:g}")
            if name == "refractive_index" and value > _LARGEST_INDEX:
                raise InputError(
                    f"{words} is {value:g}, more than any solvent's: is it the dielectric constant?"
                )
            object.__setattr__(self, name, value)


def _shipped(name: str, index: float, dielectric: float, density: float, own: float | None = None) -> Solvent:
    stem = _OPENMM_DATA / "tip3p" if name == "water" else _DATA / name
    files = stem.with_suffix(".xml"), stem.with_suffix(".pdb")
    return Solvent(name, *files, index, dielectric, density=density, force_field_dielectric=own)


# The refractive index, the dielectric constant, the density at 298.15 K, and the force field's dielectric
# constant. docs/solvents.md gives their sources.
SOLVENTS: Mapping[str, Solvent] = MappingProxyType(
    {
        solvent.name: solvent
        for solvent in (
            _shipped("water", 1.3333, 80.1, 0.997, 97.0),
            _shipped("methanol", 1.3288, 33.0, 0.790),
            _shipped("ethanol", 1.3611, 25.3, 0.786),
            _shipped("acetonitrile", 1.3442, 36.64, 0.777),
            _shipped("dmso", 1.4793, 47.24, 1.096),
            _shipped("chloroform", 1.4459, 4.807, 1.483, 2.04),
            _shipped("dichloromethane", 1.4242, 8.93, 1.318, 8.64),
            _shipped("cyclohexane", 1.4235, 2.024, 0.773, 1.0),
        )
    }
)
_ALIASES = {
    "water": ("h2o", "tip3p", "hoh", "wat"),
    "methanol": ("meoh", "ch3oh", "methylalcohol"),
    "ethanol": ("etoh", "c2h5oh", "ch3ch2oh", "ethylalcohol"),
    "acetonitrile": ("acn", "mecn", "ch3cn"),
    "dmso": ("dimethylsulfoxide", "dimethylsulphoxide", "me2so"),
    "chloroform": ("chcl3", "trichloromethane"),
    "dichloromethane": ("dcm", "ch2cl2", "methylenechloride"),
    "cyclohexane": ("chx", "chex", "c6h12"),
}


def find_solvent(solvent: Solvent | PathLike) -> Solvent:
    """The solvent with a name or a common alias, or the one in a force-field file with a PDB file beside it.

    A file's `<Solvent refractiveIndex="1.497" dielectricConstant="2.38"/>` element gives its constants.

    >>> find_solvent("MeOH").name, find_solvent("DCM").refractive_index
    ('methanol', 1.4242)
    """
    if isinstance(solvent, Solvent):
        return solvent
    if isinstance(solvent, str):
        word = re.sub(r"[\s_-]", "", solvent).lower()
        for name, aliases in _ALIASES.items():
            if word == name or word in aliases:
                return SOLVENTS[name]
    if isinstance(solvent, str | os.PathLike) and Path(solvent).suffix.lower() in (".xml", ".pdb"):
        return _read_solvent(Path(solvent))
    raise InputError(
        f"unknown solvent '{solvent}'; choose from {', '.join(SOLVENTS)}, or give the path of a force-field "
        "file NAME.xml that has a box NAME.pdb beside it"
    )


def _read_solvent(path: Path) -> Solvent:
    xml, pdb = (path if path.suffix.lower() == end else path.with_suffix(end) for end in (".xml", ".pdb"))
    try:
        root = ET.fromstring(read_text(xml))
    except ET.ParseError as error:
        raise InputError.at(xml, error.position[0], f"this is not XML: {error}") from None
    if root.tag != "ForceField":
        raise InputError.at(xml, None, f"expected an OpenMM <ForceField>, found <{root.tag}>")
    given = {} if (element := root.find("Solvent")) is None else element.attrib
    if unknown := sorted(set(given) - set(_ATTRIBUTES)):
        raise InputError.at(xml, None, f"<Solvent> has no '{unknown[0]}'; it takes {', '.join(_ATTRIBUTES)}")
    if not pdb.is_file():
        raise InputError.at(xml, None, f"a solvent needs its equilibrated box beside it, as {pdb.name}")
    constants = {_ATTRIBUTES[name]: text for name, text in given.items()}
    try:
        return Solvent(xml.stem, xml, pdb, **constants)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError.at(xml, None, str(error)) from None
