"""nxgrw steady: the drift mobility and diffusion of the periodic box."""

from argparse import Namespace

import numpy as np

from nxgrw import plots
from nxgrw._base.arrays import Floats
from nxgrw._base.errors import InputError
from nxgrw._cli.estimates import USE_A_SWEEP, effect_of_errors, errors_of
from nxgrw._cli.inputs import bulk_of, check_outputs
from nxgrw._cli.report import Report, tail_advice
from nxgrw._physics.couplings.marks import warn_of_one_draw
from nxgrw._physics.diagnostics import missing_tail
from nxgrw._transport.box.steady import SteadyState, steady_state
from nxgrw._transport.results import plain, with_estimates_noted
from nxgrw._transport.summary import MOBILITY, aligned, quantity
from nxgrw.plots._canvas import saved_panels


def run(options: Namespace) -> Report:
    check_outputs(options)
    errors = errors_of(options)
    if errors and options.density:
        raise InputError(f"for errors in the data with --density, {USE_A_SWEEP}")
    material = bulk_of(options, as_given=True)
    if options.plot and any(material.conditions.field or ()):
        raise InputError("--plot draws the mobility tensor, which is for no field; use --field 0")
    result = with_estimates_noted(steady_state(material, options.rtol, options.density), material)

    def draw() -> None:
        with saved_panels(options.plot) as (panel,):
            plots.mobility_against_direction(result, ax=panel)

    values = result.to_dict() if options.json else {}
    rows = result._rows(field_option=" (--field)", exact_way="; compare with nxgrw kmc --bulk")
    blocks = [aligned(rows.items())]
    effect = None
    if options.density:
        warn_of_one_draw(material, f"for an interval with --density, {USE_A_SWEEP}")
    else:
        effect = effect_of_errors(material, errors, "steady", 1, options.seed)
    if effect:
        values |= effect.values
        blocks.append(effect.text)
    blocks.append(_components(result))
    if result.mobility_tensor is not None:
        error = result.mobility_error_bound or result.equation_error or 0.0
        mobilities, axes = _principal(result.mobility_tensor, error)
        values |= plain({"principal_mobilities": mobilities, "principal_axes": axes})
        blocks.append(_principal_in_words(mobilities, axes))
    if not result.density:
        is_converted = result.mobility_tensor is not None and result._components == 1
        # A site that is left out holds no carrier.
        box = (
            material.keep_sites(result.occupation._values > 0)
            if result.sites_left_out
            else material
        )
        options.remarks.advice += tail_advice(
            missing_tail(box), "this mobility" if is_converted else None
        )
    return Report(values, "\n\n".join(blocks), draw=draw if options.plot else None)


def _components(result: SteadyState) -> str:
    def tensor_rows(label: str, tensor: Floats) -> list[tuple[str, ...]]:
        rows = zip((label, "", ""), _legible(tensor), strict=True)
        return [(name, *map(quantity, row)) for name, row in rows]

    rows: list[tuple[str, ...]] = [("", "x", "y", "z")]
    if result.mobility_tensor is None:
        rows.append(("velocity (nm/s)", *map(quantity, result.velocity)))
    else:
        rows += tensor_rows(f"mobility ({MOBILITY})", result.mobility_tensor)
    if result.diffusion is not None:
        rows += tensor_rows("diffusion (nm²/s)", result.diffusion)
    return aligned(rows)


def _principal_in_words(mobilities: Floats, axes: Floats) -> str:
    rows: list[tuple[str, ...]] = [(f"principal mobility ({MOBILITY})", "along x", "y", "z")]
    for value, axis in zip(mobilities, axes, strict=True):
        name = quantity(value) if value else "0: no path around the cell, or a negligible one"
        rows.append((name, *(f"{round(part, 4) + 0.0:g}" for part in axis)))
    return aligned(rows)


def _legible(tensor: Floats) -> Floats:
    """The tensor with 0 for the entries that are rounding beside their row and column."""
    sizes = np.sqrt(tensor.diagonal())
    return np.where(np.abs(tensor) < 1e-12 * np.outer(sizes, sizes), 0.0, tensor)


def _principal(tensor: Floats, error_bound: float) -> tuple[Floats, Floats]:
    """The eigenvalues, greatest first, and their axes as rows."""
    values, vectors = np.linalg.eigh(_legible(tensor))
    values = values[::-1]
    axes = vectors.T[::-1]
    # Each axis points so that its largest component is positive.
    largest_components = axes[range(3), np.abs(axes).argmax(axis=1)]
    axes = axes * np.sign(largest_components)[:, None] + 0.0
    # A value below its own error is given as 0.
    errors = error_bound * (np.abs(axes) @ np.sqrt(tensor.diagonal())) ** 2
    return np.where(values > errors, values, 0.0), axes
