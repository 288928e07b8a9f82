"""The standard errors that a user states for the data."""

import copy
import hashlib
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nxgrw._base import checks
from nxgrw._base.argument_types import Energy, EnergyError
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError, UnknownNodeError
from nxgrw._physics.material import Material

# eV. A smaller error changes no digit of an energy, and its powers leave the range of a double.
_LEAST_ENERGY_ERROR = 1e-20


class DataErrors(NamedTuple):
    """In eV, in ln J and in eV. The `model` is that of the energies' error."""

    energy: float | Mapping[Hashable, float] = 0.0
    coupling: float = 0.0
    reorganization: float = 0.0
    model: str = "classical"

    @property
    def has_energy_error(self) -> bool:
        return isinstance(self.energy, Mapping) or self.energy > 0

    @property
    def is_stated(self) -> bool:
        return self.has_energy_error or self.coupling > 0 or self.reorganization > 0

    def energy_by_site(self, material: Material) -> Floats:
        errors = self._stated_by_site(material)
        return np.where(errors < _LEAST_ENERGY_ERROR, 0.0, errors)

    def _stated_by_site(self, material: Material) -> Floats:
        if not isinstance(self.energy, Mapping):
            return np.full(material.size, self.energy)
        # Looking a node up in a defaultdict would add it.
        by_node = copy.copy(self.energy)
        known = set(material.ids)
        for node in by_node:
            if node not in known:
                raise UnknownNodeError(
                    f"energy_error names the node {node!r}, which is not in the graph"
                )
        errors = np.empty(material.size)
        for site, node in enumerate(material.ids):
            try:
                errors[site] = _error_of(node, by_node[node])
            except KeyError:
                raise InputError(
                    f"energy_error has no value for the node {node!r}; give one for every node, "
                    "and 0 for those that are known exactly"
                ) from None
        return errors

    def excess_variances(self, material: Material) -> Floats:
        """By site: the variance that the given energy has beyond the true one's, or lacks."""
        variances = self.energy_by_site(material) ** 2
        return variances if self.model == "classical" else -variances

    def identity(self) -> dict[str, Any]:
        """In plain values, with a hash for errors by node."""
        values = self._asdict()
        if isinstance(self.energy, Mapping):
            listed = sorted((repr(node), float(error)) for node, error in self.energy.items())
            factory = getattr(self.energy, "default_factory", None)
            default = None if factory is None else _error_of("the other nodes", factory())
            text = repr((listed, default))
            values["energy"] = hashlib.sha256(text.encode()).hexdigest()
        return values


def data_errors(
    energy_error: EnergyError = 0.0,
    coupling_error: float = 0.0,
    reorganization_error: Energy = 0.0,
    error_model: str = "classical",
) -> DataErrors:
    """From the public arguments."""
    if not isinstance(energy_error, Mapping) and hasattr(energy_error, "to_dict"):
        # A pandas Series is no Mapping.
        energy_error = energy_error.to_dict()
    energy: Any
    if isinstance(energy_error, Mapping):
        # A defaultdict keeps its default.
        has_default = isinstance(energy_error, defaultdict)
        energy = copy.copy(energy_error) if has_default else {}
        energy.update({node: _error_of(node, error) for node, error in energy_error.items()})
    else:
        energy = checks.parameter("energy_error", energy_error)
    return DataErrors(
        energy,
        checks.parameter("coupling_error", coupling_error),
        checks.parameter("reorganization_error", reorganization_error),
        checks.parameter("error_model", error_model),
    )


def _error_of(node: Hashable, error: object) -> float:
    return float(checks.parameter("energy_error", error, f"the energy_error of {node!r}"))
