"""Whether a film's photocurrent can stand for that of a wide film of the same material."""

from nxgrw._base.errors import AccuracyError, TooLargeError, warn
from nxgrw._engine.quantities import time_spent_before
from nxgrw._transport.experiment import Experiment
from nxgrw._transport.kink import Kink

# Lattices and thiophene with fewer traps than this scattered by a factor of 1.1 to 6 between seeds,
# and those with more by 1.1 or less.
_FEWEST_TRAPS = 100
# Sites that hold the carriers are traps only if they are under this share of all.
_RARE = 0.1
# A wide film's current never rises. Rounding and its electrodes tilt a plateau by less than this.
_RISING_SLOPE = 0.1


def warn_if_narrow(experiment: Experiment, kink: Kink | str, median: float) -> None:
    """A film with no periodic side is meant as it is, and so are carriers that meet."""
    if experiment.walk.carriers > 1 or not any(experiment.material.cell.periodic):
        return
    reason = _few_traps(experiment, kink.time if isinstance(kink, Kink) else median)
    if isinstance(kink, Kink) and kink.slopes[0] > _RISING_SLOPE:
        reason = "its current rises before the kink"
    if reason:
        warn(
            f"this film is too narrow to stand for a wide one: {reason}, and another sample would "
            "differ. For the experiment, use material_transient on the periodic box (--length)"
        )


def _few_traps(experiment: Experiment, time: float) -> str | None:
    try:
        held = time_spent_before(experiment.walk, experiment.sources, time)
    except (AccuracyError, TooLargeError):
        # A remark is not worth the result.
        return None
    shares = held / held.sum()
    traps = 1 / (shares @ shares)
    if traps >= min(_FEWEST_TRAPS, _RARE * len(held)):
        return None
    return f"about {traps:.0f} of its {len(held):,} sites hold the carriers as they cross"
