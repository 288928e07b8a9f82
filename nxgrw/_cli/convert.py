"""nxgrw convert: a material as GraphML or as tables."""

from argparse import Namespace

from nxgrw._base.errors import InputError
from nxgrw._cli.inputs import check_not_input, check_outputs, material_of
from nxgrw._cli.report import Report
from nxgrw._graph.graphml import write_graphml
from nxgrw._io.tables.writing import write_table_files
from nxgrw._sources.film import Electrodes


def run(options: Namespace) -> Report:
    outputs = options.output
    as_graphml = len(outputs) == 1 and outputs[0].endswith((".graphml", ".graphml.gz"))
    if not as_graphml and len(outputs) != 2:
        raise InputError("--output takes one .graphml file, or a file for sites and one for pairs")
    for path in outputs:
        if as_graphml:
            check_not_input(options, path)
        else:
            check_outputs(options, path)
    material = material_of(options, Electrodes.IF_ASKED, rates_needed=False)
    if as_graphml:
        write_graphml(material, outputs[0])
    else:
        write_table_files(material, *outputs)
    sites = material.size
    arcs = len(material.tails)
    text = f"wrote {sites:,} sites and {arcs:,} arcs to {' and '.join(outputs)}"
    return Report({"sites": sites, "arcs": arcs, "files": outputs}, text)
