"""nxgrw mobility"""

from argparse import Namespace

from nxgrw._cli.inputs import bulk_of
from nxgrw._cli.report import MOBILITY, Report, aligned, filling_rows, quantity
from nxgrw._transport.bulk.material import PRECISION, material_mobility


def run(options: Namespace) -> Report:
    drawn = None if options.grow else options.sigma
    sigma = drawn if options.true_sigma is None else options.true_sigma
    material = bulk_of(options)
    result = material_mobility(
        material,
        options.density or 0.0,
        sigma,
        correlated="dipolar" if options.dipolar else None,
        precision=PRECISION if options.precision is None else options.precision,
        seed=options.sampling_seed or 0,
    )
    low, high = result.interval
    widths = result.sigma if isinstance(result.sigma, dict) else {None: result.sigma}
    named = (
        f"{width:.4g} eV" + f" ({name})" * (name is not None) for name, width in widths.items()
    )
    driven = any(material.conditions.field or ())
    rows = [
        (
            "material's mobility",
            f"about {result.mobility:.2g} {MOBILITY}: an estimate, not a proof",
        ),
        (
            "95 % interval",
            f"{low:.2g} to {high:.2g}" + ", but see the warnings" * bool(result.caveats),
        ),
        ("this box's mobility", f"{result.box_mobility:.3g} {MOBILITY}"),
        ("direction", "along the field" if driven else "the mean over all, with no field"),
        ("sigma", ", ".join(named) + (", estimated" if sigma is None else ", as given")),
        ("temperature", quantity(material.conditions.temperature, "K")),
        *filling_rows(result),
    ]
    return Report(result.to_dict(), f"{aligned(rows)}\n\nIt assumes that {result.assumption}.")
