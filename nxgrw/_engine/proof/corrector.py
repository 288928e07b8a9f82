"""What the refinement asks of a solver. Its answers need not be right: the proof comes after."""

from abc import abstractmethod
from typing import NamedTuple, Protocol

from nxgrw._base.arrays import Floats
from nxgrw._base.errors import AccuracyError

#: Beyond this factor, the rounding of the products is all that an iteration has left to work on.
BEST_REDUCTION = 1e-11


class Stalled(AccuracyError):
    """A corrector gives up, so that the next route can take over."""


class StoppingCriteria(NamedTuple):
    """An iterative solver stops once either `reduction` or `goal` is met."""

    #: The factor by which to shrink the error.
    reduction: float = BEST_REDUCTION
    #: A residual that is small enough: by state, or one number for all.
    goal: Floats | None = None
    #: The size of the solution's components, where it is known.
    scale: Floats | None = None
    #: For Aᵀ on the spectral route: an estimated sum of the errors that is small enough.
    summed_error: float = 0.0


class Corrector(Protocol):
    name: str

    def solve(
        self, rhs: Floats, transposed: bool = False, criteria: StoppingCriteria | None = None
    ) -> Floats:
        """Approximately A⁻¹·rhs, or A⁻ᵀ·rhs where the route offers that."""


class InPlace(Corrector):
    """A corrector for systems so large that one more vector counts."""

    @abstractmethod
    def add_solution(self, residual: Floats, criteria: StoppingCriteria, x: Floats) -> None:
        """Add about A⁻¹·residual to `x`. It overwrites `residual`."""


class Factors(Corrector):
    """A corrector with a bound known beforehand: `relative_error`, for rhs ≥ 0."""

    relative_error: float

    @abstractmethod
    def underflow_residual(self, largest: float) -> float:
        """The most residual that underflow can leave, given the solution's largest component."""
