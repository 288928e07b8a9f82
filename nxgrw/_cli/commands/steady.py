"""nxgrw steady"""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._cli.inputs import material_of
from nxgrw._cli.report import Report, aligned, quantity
from nxgrw._transport.bulk import steady_state


def run(options: Namespace) -> Report:
    if options.thickness is not None:
        raise InputError("the periodic bulk has no electrodes, so --thickness does not apply")
    result = steady_state(material_of(options, "none"), options.rtol)
    vectors = [("velocity (nm/s)", result.velocity)]
    vectors += zip(("diffusion (nm²/s)", "", ""), result.diffusion, strict=True)
    rows = [("", "x", "y", "z"), *((name, *map(quantity, vector)) for name, vector in vectors)]
    mobility = quantity(result.mobility, "cm²/(V s)", "none: it needs a field (--field)")
    return Report(result.to_dict(), f"mobility  {mobility}\n\n{aligned(rows)}")
