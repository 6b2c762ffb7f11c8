"""One subunit of Cu,Zn superoxide dismutase, with superoxide on its copper, in a droplet of water."""

import io
import random
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from openmm import Vec3, app, unit
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from openmm_pmm import InputError
from openmm_pmm.formats.xyz import Geometry

# In nm. The O-O bond lies between dioxygen's and superoxide's, since either may be the ligand.
COPPER_OXYGEN, OXYGEN_OXYGEN, ANGLE = 0.21, 0.13, np.radians(120)
BOND_TO_HYDROGEN = {"C": 0.108, "N": 0.101}
LONGEST_LIGAND_BOND = 0.28
RING = ("CG", "ND1", "CE1", "NE2", "CD2")
RING_HYDROGENS = {"HD1": "ND1", "HE1": "CE1", "HE2": "NE2", "HD2": "CD2"}
HISTIDINES = {("ND1",): "HIE", ("NE2",): "HID", ("ND1", "NE2"): "HIN"}  # by the nitrogens that bind a metal


def force_field() -> app.ForceField:
    """Amber ff14SB and SPC/E, with templates for the bridging imidazolate and for superoxide.

    Their charges and bonded terms do not matter: the site is frozen, and takes its charges from the model.
    """
    amber = ElementTree.parse(Path(app.__file__).parent / "data" / "amber14" / "protein.ff14SB.xml")
    bridge = amber.find("Residues/Residue[@name='HID']")
    bridge.set("name", "HIN")
    for entry in [entry for entry in bridge if "HD1" in entry.attrib.values()]:
        bridge.remove(entry)
    nitrogen = bridge.find("Atom[@name='ND1']")
    excess = sum(float(atom.get("charge")) for atom in bridge.findall("Atom")) + 1
    nitrogen.attrib.update(type="protein-NB", charge=str(float(nitrogen.get("charge")) - excess))
    templates = f"""<ForceField><Residues>{ElementTree.tostring(bridge, "unicode")}
        <Residue name="OXY">
          <Atom name="O1" type="protein-O2" charge="-0.5"/><Atom name="O2" type="protein-O2" charge="-0.5"/>
          <Bond atomName1="O1" atomName2="O2"/>
        </Residue></Residues></ForceField>"""
    return app.ForceField("amber14/protein.ff14SB.xml", "amber14/spce.xml", io.StringIO(templates))


def coordinates(structure: app.Modeller | app.PDBFile) -> np.ndarray:
    return np.array(structure.positions.value_in_unit(unit.nanometer))


def named(residue: app.Residue) -> dict[str, int]:
    return {atom.name: atom.index for atom in residue.atoms()}


def atoms_of(topology: app.Topology, *residues: str) -> list[int]:
    return [atom.index for atom in topology.atoms() if atom.residue.name in residues]


def bound_nitrogens(residue: app.Residue, positions: np.ndarray, metals: list[int]) -> tuple[str, ...]:
    """The names of a histidine's nitrogens that bind one of the metals; none for any other residue."""
    names = ("ND1", "NE2") if residue.name == "HIS" else ()
    distances = {name: cdist(positions[[named(residue)[name]]], positions[metals]).min() for name in names}
    return tuple(name for name in names if distances[name] < LONGEST_LIGAND_BOND)


def unit_vector(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def place_superoxide(positions: np.ndarray, copper: int) -> np.ndarray:
    """End-on and bent, each oxygen as far from the protein as it can be."""
    others = np.delete(positions, copper, axis=0)
    directions = Rotation.random(3000, 0).apply([0, 0, 1])

    def freest(points: np.ndarray) -> np.ndarray:
        return points[cdist(points, others).min(axis=1).argmax()]

    first = freest(positions[copper] + COPPER_OXYGEN * directions)
    axis = unit_vector(positions[copper] - first)
    across = unit_vector(np.cross(axis, directions))
    return np.array([first, freest(first + OXYGEN_OXYGEN * (np.cos(ANGLE) * axis + np.sin(ANGLE) * across))])


def prepare(entry: Path, chain: str, radius: float) -> app.Modeller:
    """The chain with hydrogens, metals and superoxide, and water within `radius` nm of the copper."""
    pdb = app.PDBFile(str(entry))
    modeller = app.Modeller(pdb.topology, pdb.positions)
    modeller.delete(
        residue
        for residue in pdb.topology.residues()
        if residue.chain.id != chain or not (residue.name in ("CU", "ZN") or "CA" in named(residue))
    )
    metals = atoms_of(modeller.topology, "CU", "ZN")
    if len(metals) != 2 or len(atoms_of(modeller.topology, "CU")) != 1:
        raise InputError.at(entry, None, f"expected one copper and one zinc in chain {chain}, as in 1HL5")
    # The full entry lists the metals' bonds, which this force field does not have.
    modeller.delete([bond for bond in modeller.topology.bonds() if {atom.index for atom in bond} & {*metals}])
    modeller.topology.setPeriodicBoxVectors(None)
    heavy = coordinates(modeller)
    variants = [HISTIDINES.get(bound_nitrogens(r, heavy, metals)) for r in modeller.topology.residues()]
    random.seed(2009)  # Modeller draws the hydrogens' first positions from this generator
    modeller.addHydrogens(variants=variants)

    positions, [copper] = coordinates(modeller), atoms_of(modeller.topology, "CU")
    for residue in modeller.topology.residues():
        if bound_nitrogens(residue, positions, [copper]):
            _straighten_hydrogens(named(residue), positions)
    modeller.positions = [Vec3(*row) for row in positions] * unit.nanometer
    ligand = app.Topology()
    residue = ligand.addResidue("OXY", ligand.addChain())
    ligand.addBond(*(ligand.addAtom(name, app.element.oxygen, residue) for name in ("O1", "O2")))
    modeller.add(ligand, [Vec3(*row) for row in place_superoxide(positions, copper)] * unit.nanometer)

    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
    edges = np.maximum(2 * (np.abs(positions[copper] - middle) + radius), np.ptp(positions, axis=0)) + 0.3
    modeller.addSolvent(force_field(), "spce", boxSize=Vec3(*edges), neutralize=False)
    distances = np.linalg.norm(coordinates(modeller) - positions[copper], axis=1)
    waters = [residue for residue in modeller.topology.residues() if residue.name == "HOH"]
    modeller.delete([water for water in waters if distances[named(water)["O"]] > radius])
    modeller.topology.setPeriodicBoxVectors(None)
    return modeller


def _straighten_hydrogens(atoms: dict[str, int], positions: np.ndarray) -> None:
    """Put a ring's hydrogens in its plane, on the bisectors."""
    for hydrogen, parent in RING_HYDROGENS.items():
        if hydrogen in atoms:
            place, origin = RING.index(parent), positions[atoms[parent]]
            sides = positions[[atoms[RING[place - 1]], atoms[RING[(place + 1) % 5]]]]
            outward = unit_vector(unit_vector(origin - sides).sum(axis=0))
            positions[atoms[hydrogen]] = origin + BOND_TO_HYDROGEN[parent[0]] * outward


@dataclass(frozen=True)
class Site:
    """Copper, the two oxygens, then four imidazole rings, each ending in the cap that stands for its CB.

    Attributes:
        frame: the capped molecule.
        atoms: its particles, with None for the caps.
        cuts: for each cap's index, the particles CG and CB of the bond that is cut.
    """

    frame: Geometry
    atoms: list[int | None]
    cuts: dict[int, tuple[int, int]]


def find_site(topology: app.Topology, positions: np.ndarray) -> Site:
    """The quantum centre of a prepared structure."""
    symbols = [atom.element.symbol for atom in topology.atoms()]
    atoms: list[int | None] = [*atoms_of(topology, "CU"), *atoms_of(topology, "OXY")]
    cuts = {}
    for residue in topology.residues():
        if bound_nitrogens(residue, positions, atoms[:1]):
            index = named(residue)
            atoms += [index[name] for name in (*RING, *RING_HYDROGENS) if name in index] + [None]
            cuts[len(atoms) - 1] = index["CG"], index["CB"]
    if len(cuts) != 4:
        raise InputError(f"expected four histidines on the copper, found {len(cuts)}; try another chain")
    geometry = positions[[atom or 0 for atom in atoms]]
    for cap, (inner, outer) in cuts.items():
        direction = unit_vector(positions[outer] - positions[inner])
        geometry[cap] = positions[inner] + BOND_TO_HYDROGEN["C"] * direction
    return Site(Geometry(["H" if atom is None else symbols[atom] for atom in atoms], geometry), atoms, cuts)
