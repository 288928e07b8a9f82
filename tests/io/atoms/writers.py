"""One triclinic film, in Å, and other programs' writers for it."""

from typing import NamedTuple

import ase.io
import chemfiles
import gsd.hoomd
import h5py
import MDAnalysis
import mdtraj
import numpy as np
import periodictable

SYMBOLS = ["S", "C", "N"]
MASSES = np.array([periodictable.elements.symbol(symbol).mass for symbol in SYMBOLS])
COUNT = 12
OWNERS = np.arange(COUNT).repeat(3)
BONDS = [(3 * molecule + k, 3 * molecule + k + 1) for molecule in range(COUNT) for k in (0, 1)]


class Snapshot(NamedTuple):
    """With the molecules cut by the periodic faces."""

    positions: np.ndarray
    centres: np.ndarray
    vectors: np.ndarray
    periodic: tuple

    def scaled(self, factor):
        return Snapshot(*(factor * lengths for lengths in self[:3]), self.periodic)

    @property
    def dimensions(self):
        return ase.geometry.cell_to_cellpar(self.vectors)


def snapshot(periodic=(True, True, True)):
    vectors = np.array([[24.0, 0, 0], [5.0, 21.0, 0], [-3.0, 4.0, 18.0]])
    fractions = (np.indices((3, 2, 2)).reshape(3, -1).T + np.array([0.05, 0.05, 0.5])) / (3, 2, 2)
    axes = np.random.default_rng(0).standard_normal((COUNT, 1, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    atoms = (fractions @ vectors)[:, None] + np.array([[-1.7], [0], [1.4]]) * axes
    centres = MASSES @ atoms / MASSES.sum()
    atoms = atoms.reshape(-1, 3)
    turns = np.floor(atoms @ np.linalg.inv(vectors)) * periodic
    return Snapshot(atoms - turns @ vectors, centres, vectors, periodic)


def by_mdanalysis(path, frames, **options):
    universe = MDAnalysis.Universe.empty(3 * COUNT, COUNT, atom_resindex=OWNERS, trajectory=True)
    for name, values in {
        "names": SYMBOLS * COUNT,
        "elements": SYMBOLS * COUNT,
        "types": ["1", "2", "3"] * COUNT if path.suffix == ".data" else SYMBOLS * COUNT,
        "masses": np.tile(MASSES, COUNT),
        "resnames": ["MOL"] * COUNT,
        "resids": np.arange(1, COUNT + 1),
    }.items():
        universe.add_TopologyAttr(name, values)
    if path.suffix == ".data":
        universe.trajectory.ts.data["molecule_tag"] = OWNERS + 1
        for name in ("bonds", "angles", "dihedrals", "impropers"):
            universe.add_TopologyAttr(name, [])
    if path.suffix == ".h5md":
        universe.trajectory.units = {
            "length": "Angstrom",
            "time": "ps",
            "velocity": None,
            "force": None,
        }
        options |= {"lengthunit": "nm", "velocities": False, "forces": False}
    options |= {"multiframe": len(frames) > 1 or None}
    with MDAnalysis.Writer(str(path), n_atoms=3 * COUNT, **options) as writer:
        for step, frame in enumerate(frames):
            universe.atoms.positions = frame.positions
            universe.dimensions = frame.dimensions
            universe.trajectory.ts.frame = step
            writer.write(universe.atoms)


def by_ase(path, frames, **options):
    images = []
    for frame in frames:
        atoms = ase.Atoms(SYMBOLS * COUNT, frame.positions, cell=frame.vectors, pbc=frame.periodic)
        atoms.new_array("residuenumbers", OWNERS + 1)
        atoms.new_array("mol-id", OWNERS + 1)
        atoms.new_array("residuenames", np.array(["MOL"] * len(atoms)))
        images.append(atoms)
    ase.io.write(path, images if len(images) > 1 else images[0], **options)


def by_mdtraj(path, frames):
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for number in range(1, COUNT + 1):
        residue = topology.add_residue("MOL", chain, number)
        for symbol in SYMBOLS:
            topology.add_atom(symbol, mdtraj.element.get_by_symbol(symbol), residue)
    trajectory = mdtraj.Trajectory([frame.positions / 10 for frame in frames], topology)
    trajectory.unitcell_vectors = np.array([frame.vectors / 10 for frame in frames])
    trajectory.save(str(path))


def by_chemfiles(path, frames, format=""):
    with chemfiles.Trajectory(str(path), "w", format) as trajectory:
        for frame in frames:
            written = chemfiles.Frame()
            written.cell = chemfiles.UnitCell(frame.dimensions[:3], frame.dimensions[3:])
            for symbol, position in zip(SYMBOLS * COUNT, frame.positions, strict=True):
                written.add_atom(chemfiles.Atom(symbol), position)
            for molecule in range(COUNT):
                residue = chemfiles.Residue("MOL", molecule + 1)
                for atom in np.flatnonzero(molecule == OWNERS):
                    residue.atoms.append(int(atom))
                written.add_residue(residue)
            for bond in BONDS:
                written.add_bond(*bond)
            trajectory.write(written)


def by_gsd(path, frames):
    with gsd.hoomd.open(str(path), "w") as trajectory:
        for frame in frames:
            (lx, _, _), (bx, ly, _), (cx, cy, lz) = frame.vectors
            written = gsd.hoomd.Frame()
            written.configuration.box = [lx, ly, lz, bx / ly, cx / lz, cy / lz]
            written.particles.N = 3 * COUNT
            written.particles.position = frame.positions - frame.vectors.sum(axis=0) / 2
            written.particles.types = ["A", "B", "X"]
            written.particles.typeid = [0, 1, 2] * COUNT
            written.particles.mass = np.tile(MASSES, COUNT)
            written.bonds.N = len(BONDS)
            written.bonds.types = ["bond"]
            written.bonds.typeid = [0] * len(BONDS)
            written.bonds.group = BONDS
            trajectory.append(written)


def by_h5py(path, frames):
    """H5MD with no units, and with the atoms in another order in each frame."""
    orders = [np.random.default_rng(step).permutation(3 * COUNT) for step in range(len(frames))]
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        group = file.create_group("particles/all")
        group["id/value"] = orders
        group["position/value"] = [f.positions[o] for f, o in zip(frames, orders, strict=True)]
        group["box/edges/value"] = [frame.vectors for frame in frames]
        group["box"].attrs["boundary"] = [("none", "periodic")[p] for p in frames[0].periodic]
