"""HOOMD's GSD files, by the gsd package. MDAnalysis takes the box's tilt factors for cosines.

The layout is that of "HOOMD Schema" in the manual of gsd.
"""

from contextlib import ExitStack

import numpy as np

from nxgrw._base.errors import import_extra
from nxgrw._io.atoms.masses import element_in_name
from nxgrw._io.atoms.records import Frame, Topology, shortest_decimals

# The body of a particle that belongs to none.
_FREE = -1


class GsdFrames:
    def __init__(self, path: str, resources: ExitStack) -> None:
        self._trajectory = resources.enter_context(import_extra("gsd.hoomd", "md").open(path, "r"))

    def __len__(self) -> int:
        return len(self._trajectory)

    def __getitem__(self, index: int) -> Frame:
        frame = self._trajectory[index]
        lx, ly, lz, xy, xz, yz = shortest_decimals(frame.configuration.box)
        if frame.configuration.dimensions == 2:
            lz = 0.0
        vectors = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
        # The box is centred on zero.
        wrapped = Frame(frame.particles.position.astype(float), vectors, -vectors.sum(axis=0) / 2)
        return wrapped.with_images(frame.particles.image)

    def topology(self) -> Topology:
        frame = self._trajectory[0]
        particles = frame.particles
        names = np.array(particles.types, object)[particles.typeid]
        masses = particles.mass.astype(float)
        # Masses that were never set are 1. Elements, if the types are such, tell more.
        if (masses == 1).all() and all(map(element_in_name, particles.types)):
            masses = None
        bonds = np.asarray(frame.bonds.group, np.int64).reshape(-1, 2)
        topology = Topology(int(particles.N), bonds, masses=masses, names=names)
        bodies = particles.body.astype(np.int64)
        if (bodies == _FREE).all():
            return topology
        unused_labels = bodies.max() + 1 + np.arange(len(bodies))
        residues = np.where(bodies == _FREE, unused_labels, bodies)
        # A rigid body is numbered by its central particle, whose type is that of the body.
        in_body = bodies >= 0
        centres = bodies[in_body]
        is_rigid = in_body.any() and centres.max() < len(bodies)
        is_rigid = is_rigid and (bodies[centres] == centres).all()
        if is_rigid:
            # That particle is at the body's centre of mass, and has all its mass.
            is_constituent = in_body & (bodies != np.arange(len(bodies)))
            topology = topology._replace(masses=np.where(is_constituent, 0.0, particles.mass))
        return topology._replace(
            residues=residues,
            residue_numbers=bodies,
            residue_names=names[bodies] if is_rigid and in_body.all() else None,
        )
