"""Names for the kinds of argument that several public functions take."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from random import Random
from typing import Any, TypeAlias

import numpy as np

from nxgrw._base.arrays import Floats

Nodes: TypeAlias = Iterable[Hashable]
_Generator: TypeAlias = Random | np.random.Generator | np.random.RandomState
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | _Generator | None
#: A name, or a function of ΔG, J, λ (eV) and the temperature (K) that gives rates (1/s).
RateLaw: TypeAlias = str | Callable[[Floats, Floats, Floats, float], Floats]
#: In nm, or as text with a unit.
Length: TypeAlias = float | str
#: In eV, or as text with a unit.
Energy: TypeAlias = float | str
#: In V/m, or as text with a unit.
Strength: TypeAlias = float | str
Box: TypeAlias = Length | Sequence[Length] | Sequence[Sequence[float]] | Floats
#: One standard error for all site energies, or one for each node.
EnergyError: TypeAlias = Energy | Mapping[Any, Energy]
#: One true width for all species, or one for some of them (eV).
Widths: TypeAlias = float | Mapping[Any, float]
#: The same, where each may be text with a unit.
StatedWidths: TypeAlias = Energy | Mapping[Any, Energy]
#: For all axes, or for each.
Periodic: TypeAlias = bool | Sequence[bool]
