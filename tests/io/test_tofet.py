import pytest

import nxgrw
from nxgrw._cli.main import main
from tests.helpers import close, rates_of

SIM = "reorg 0.2\ntemp 250 300\nfieldZ -5e-3 -1e-2\n#verbosity high\n"


def files(
    folder, xyz="0 0 0 g\n0 0 10 -\n0 0 20 c\n", edge="0 1 0.01 0.05\n1 2 0.02 -0.1\n", sim=SIM
):
    paths = [folder / name for name in ("a.xyz", "a.edge", "a.sim")]
    for path, text in zip(paths, (xyz, edge, sim), strict=True):
        path.write_text(text)
    return paths


@pytest.mark.slow
def test_the_examples_exact_times(shared):
    folder = shared / "data/tofet"
    G = nxgrw.read_tofet(folder / "scl.xyz", folder / "scl.edge", folder / "tof.sim")
    assert nxgrw.time_of_flight(G).tau_mean == close(2.064326e-12, 1e-6)
    table = nxgrw.sweep(G, temperature=[300, 250], field=[5e7, 1e8], workers=1)
    assert table["tau_mean"].tolist() == close(
        [2.064326e-12, 1.188120e-12, 1.972790e-12, 1.088496e-12], 1e-6
    )


def test_both_layouts_agree(tmp_path):
    by_edge = nxgrw.read_tofet(*files(tmp_path))
    by_site = nxgrw.read_tofet(
        *files(tmp_path, "0 0 0 g 0\n0 0 10 - 0.05\n0 0 20 c -0.05\n", "0 1 0.01\n1 2 0.02\n")[:2]
    )
    assert rates_of(by_edge) == close(rates_of(by_site), 1e-12)
    result = nxgrw.time_of_flight(by_edge)
    assert (result.temperature, result.field, result.length) == close((250, 5e7, 2), 1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"xyz": "0 0 0 g\n0 0 10 q\n0 0 20 c\n"}, "row 2.*g, c or -"),
        ({"edge": "0 1 0.01 0\n\n1 3 0.01 0\n"}, "row 3.*unknown site id 3"),
        ({"edge": "0 1 0.01\n"}, "row 1: expected the 4 values"),
        ({"edge": "0 1 0.01 0\n0 1 0.01 0\n"}, "duplicate"),
        ({"sim": "temp 300\n"}, "no 'reorg'"),
        ({"sim": "reorg warm\n"}, "not a number"),
    ],
)
def test_refusals(tmp_path, change, message):
    with pytest.raises(nxgrw.InputError, match=message):
        nxgrw.read_tofet(*files(tmp_path, **change))


def test_edges_that_lack_half_the_near_pairs(tmp_path, capsys):
    G = nxgrw.lattice((5, 5, 5), cutoff=1.0, periodic=False)
    roles = {0: "g", 4: "c"}
    sites = [
        f"{10 * at['y']} {10 * at['z']} {10 * at['x']} {roles.get(at['x'], '-')} 0"
        for at in G.nodes.values()
    ]
    edges = [f"{i} {j} 0.01" for i, j in G.edges if i < j]
    paths = files(tmp_path, "\n".join(sites), "\n".join(edges[::2]))
    with pytest.warns(nxgrw.DataWarning, match=r"a.edge: [45]\d% of the pairs within 1 nm"):
        nxgrw.read_tofet(*paths)
    assert main(["info", *map(str, paths), "--estimate-couplings", "--cutoff", "1"]) == 0
    printed = capsys.readouterr()
    assert f"{len(edges[::2])} known, and {len(edges[1::2])} estimated" in printed.out
    assert "pairs within" not in printed.out + printed.err


@pytest.mark.parametrize(
    "command", ["tof", "sweep", "transient", "analyze", pytest.param("kmc", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ("hoppers 2\ndielectric 3\nVg 3\n", "--carriers 2"),
        ("hoppers 2\nhopperInteractions 1\ndielectric 3\n", "--carriers 2 --permittivity 3"),
    ],
)
def test_commands_apply_the_hoppers_and_their_repulsion(tmp_path, capsys, command, settings, flags):
    def printed(sim, more=""):
        film = {"xyz": "0 0 0 g\n9 0 0 g\n0 0 10 -\n0 0 20 c\n"}
        film["edge"] = "0 2 0.01 0.05\n1 2 0.01 0.05\n2 3 0.02 -0.1\n"
        assert main([command, *map(str, files(tmp_path, **film, sim=sim)), *more.split()]) == 0
        return capsys.readouterr()

    assert printed(SIM + settings) == printed(SIM, flags) != printed(SIM)
    assert printed(SIM + "hoppers 2\n", "--carriers 1") == printed(SIM)


def test_a_graph_holds_no_hoppers_and_says_so(tmp_path):
    sim = SIM + "hoppers 4\nhopperInteractions 1\ndielectric 3.5\n"
    with pytest.warns(nxgrw.DataWarning, match="pass carriers=4, permittivity=3.5 where"):
        nxgrw.read_tofet(*files(tmp_path, sim=sim))


def test_a_transistor_is_refused(tmp_path):
    with pytest.raises(nxgrw.InputError, match="'mode fet', which is a transistor"):
        nxgrw.read_tofet(*files(tmp_path, sim=SIM + "mode fet\nVg 3\n"))
