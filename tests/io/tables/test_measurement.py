import pandas as pd
import pytest

import nxgrw
from nxgrw._io.tables.measurement import read_measurement
from tests.helpers import close

CLEAN = {
    "temperature": [250, 300],
    "field": [2e7, 4e7],
    "length": [1500, 1500],
    "mobility": [1.5e-4, 2e-3],
    "mobility_error": [1.5e-5, 4e-4],
}
IN_OUR_UNITS = "250,2e7,1500,1.5e-4,1.5e-5\n300,4e7,1500,2e-3,4e-4\n"
IN_THEIRS = "-23.15,2e5,1.5,1.5e-8,1.5e-9\n26.85,4e5,1.5,2e-7,4e-8\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "lab.csv").write_bytes(text.encode(encoding))
    return read_measurement(tmp_path / "lab.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "temperature,field,length,mobility,mobility_error\n" + IN_OUR_UNITS,
        "T/K,F_V_per_m,L in nm,mu (cm^2 V^-1 s^-1),mu_err\n" + IN_OUR_UNITS,
        "Run 3\nT (°C),E (V/cm),d (µm),µ (m²/(V s)),±\n" + IN_THEIRS,
        "Temp,E,Thickness,Mobility,Error\ndegC,V cm-1,um,m2/Vs,m2/Vs\n" + IN_THEIRS,
        ("T [C],E [V/cm],d [um],mu [m2/V/s],dmu\n" + IN_THEIRS).replace(",", ";").replace(".", ","),
        "T,F (KV/CM),L,mu,error\n250,200,1500,1.5e-4,10%\n300,400,1500,2e-3,20 %\n",
        "T,F,L,mu,err\nK,MV/m,-,cm²/Vs,%\n250,20,1500,1.5e-4,10\n300,40,1500,2e-3,20\n",
        "T F(kV/cm) L mu err(%)\r\n250 200 1500 1.5e-4 10\r\n300 400 1500 2e-3 20\r\n",
    ],
)
def test_a_laboratorys_table_reads_as_the_clean_one(text, encoding, tmp_path):
    table = read(tmp_path, text, encoding)
    assert table.to_dict("list") == {name: close(values, 1e-9) for name, values in CLEAN.items()}


def test_a_workbook_and_a_frame_read_alike(tmp_path):
    frame = pd.DataFrame(CLEAN).assign(mobility=[None, 2e-3])
    frame.to_excel(tmp_path / "lab.xlsx", index=False)
    before = frame.copy()
    pd.testing.assert_frame_equal(read_measurement(tmp_path / "lab.xlsx"), read_measurement(frame))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "text",
    [
        "T,F,mu_e\n300,1e7,1\n",
        "T,F,mu,kind\n300,1e7,1,Electrons\n",
        "T,F,mu,Sample,Carrier type\n300,1e7,1,H,E\n",
    ],
)
def test_it_says_whose_mobility_it_is(text, tmp_path):
    assert read(tmp_path, text)["carrier_type"].tolist() == ["electron"]


@pytest.mark.parametrize("header", ["Sample", "device ID", "name"])
def test_samples_called_e_and_h_are_no_carriers(header, tmp_path):
    table = read(tmp_path, f"{header},T,F,mu\nE,300,1e7,1\nH,300,1e7,2\n")
    assert list(table) == ["temperature", "field", "mobility"]


@pytest.mark.parametrize(("unit", "kelvins"), [("°C", [353.15, 453.15]), ("K", [80, 180])])
def test_a_named_unit_settles_the_doubt(unit, kelvins, tmp_path):
    table = read(tmp_path, f"T ({unit}),F (V/m),mu\n80,1e6,1\n180,1e6,2\n")
    assert table["temperature"].tolist() == close(kelvins, 1e-12)
    assert table["field"].tolist() == [1e6, 1e6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T,F,mu\n25,1e7,1", r"could be in °C; call it 'T \(°C\)', or else 'T \(K\)'"),
        ("T,F,mu\n80,1e7,1\n180,1e7,2", "could be in °C"),
        ("T,F,mu\n25,1e7,1\n260,1e7,2", "could be in °C"),
        ("T,E,mu\n300,2e5,1", r"could be in V/cm; call it 'E \(V/cm\)'"),
        ("T,E,mu\n300,2e5,1\n300,1.2e6,2", "could be in V/cm"),
        ("T,F,mu,d\n300,1e7,1,2.5", "could be in um"),
        ("T,F,mu,d\n300,1e7,1,50", "could be in um"),
        ("T,F,mu,error\n300,1e7,1e-3,10", r"could be in %; call it 'error \(%\)'"),
        ("T,F,mu,kind\n300,1e7,1,E\n300,1e7,2,H", "'kind' could name carriers or samples"),
        ("T,F,mu,carrier\n300,1e7,1,p\n300,1e7,2,n", "row 2, .* write 'hole' or 'electron'"),
        ("T,F,mu,kind\n300,1e7,1,holes\n350,1e7,2,\n300,1e7,3,electrons", "row 3, .* write"),
        ("T,F (mV/cm),mu\n300,1e7,1", "unknown unit 'mV/cm'"),
        ("T,F,mu (1e-4 cm2/Vs)\n300,1e7,1", "unknown unit"),
        ("T,voltage,mu\n300,10,1", "no column for the field"),
        ("T,F,mu_h,mu_e\n300,1e7,1,2", "both 'mu_h' and 'mu_e'"),
        ("T,F,mu\n300,1e7,1\n300,1e7,-4", "row 3, column 'mu': the mobility must be above 0"),
        ("T (°C),F,mu\n-300,1e7,1", "must be above 0 K"),
        ("T,F,mu\n300,,1", "the cell is empty"),
        ("T;F (V/cm);mu\n300;100,000;1", "decimals or thousands"),
        ("T,F,mu\n", "has no rows"),
        ("x,y\n1,2", "no table of mobilities"),
    ],
)
def test_a_refusal(text, message, tmp_path):
    with pytest.raises(nxgrw.InputError, match=message):
        read(tmp_path, text)
