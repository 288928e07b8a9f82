"""nxgrw mobility: the estimate for the infinite material."""

from argparse import Namespace

from nxgrw._bulk.mobility import material_mobility
from nxgrw._cli.estimates import request_of, summary_of
from nxgrw._cli.inputs import bulk_of
from nxgrw._cli.report import Report


def run(options: Namespace) -> Report:
    request = request_of(options, "material")
    material = bulk_of(options, for_estimate=True)
    result = material_mobility(material, options.density or 0.0, request)
    driven = any(material.conditions.field or ())
    direction = "along the field" if driven else "the mean over all, with no field"
    return Report(result.to_dict(), summary_of(result, request, material, {"direction": direction}))
