"""A table of positions may state its unit in its headers, in a row or a column of units, or in a note."""

import numpy as np
import pytest

from eeca_gym import InputError, ScenarioWarning, make_scenario

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
HEADER, ROWS = "tx_x,tx_y,rx_x,rx_y", "0,50,700,50\n2000,400,2500,800"


def read(tmp_path, text):
    (tmp_path / "links.csv").write_text(text, "utf-8")
    return make_scenario(positions=tmp_path / "links.csv").positions[0]


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        (f"Tx X (m),Tx Y (m),Rx X (m),Rx Y (m)\n{ROWS}", 1),
        (f"tx_x_m,tx_y_m,rx_x_m,rx_y_m\n{ROWS}", 1),
        (f"txX,txY,rxX,rxY\n{ROWS}", 1),
        (f"x_tx [cm],y_tx [cm],x_rx [cm],y_rx [cm]\n{ROWS}", 0.01),
        (f"Transmitter x / km,Transmitter y / km,Receiver x / km,Receiver y / km\n{ROWS}", 1000),
        (f"tx_pos_x_in_feet,tx_pos_y_in_feet,rx_pos_x_in_feet,rx_pos_y_in_feet\n{ROWS}", 0.3048),
        (f"{HEADER}\nkm,km,km,km\n{ROWS}", 1000),
        (f"{HEADER}\n[ft],[ft],[ft],[ft]\n{ROWS}", 0.3048),
        (f"km,km,km,km\n{HEADER}\n{ROWS}", 1000),
        (f"{HEADER}\n-,-,-,-\n{ROWS}".replace("-", "(-)"), 1),
        (f"{HEADER},note\nkm,km,km,km,checked\n" + ROWS.replace("\n", ",ok\n") + ",ok", 1000),
        (f"tx_x (in),tx_y (in),rx_x (in),rx_y (in)\n{ROWS}", 0.0254),
        ("src_x,src_y,dst_x,dst_y,distance\n" + ROWS.replace("\n", ",700\n") + ",640", 1),
        (f"{HEADER},uom\n" + ROWS.replace("\n", ",cm\n") + ",cm", 0.01),
        (f"# {HEADER},distance (km)\n" + ROWS.replace("\n", ",0.7\n") + ",0.64", 1),
        (f"# cm\n{HEADER}\n{ROWS}", 0.01),
        (f"# unit = dm\n{HEADER}\n{ROWS}", 0.1),
        (f"# all mm-wave links, with positions in the lab\n{HEADER}\n{ROWS}", 1),
        (f"# units: km\n{HEADER}\n{ROWS}", 1000),
        (f"All positions are in cm,,,\n{HEADER}\n{ROWS}", 0.01),
        (f"# a survey 5 km north of town, speeds in km/h\n{HEADER}\n{ROWS}", 1),
        (f"{HEADER},unit\n" + ROWS.replace("\n", ",km\n") + ",km", 1000),
    ],
)
def test_a_stated_unit_is_used(tmp_path, text, metres):
    assert read(tmp_path, text) == pytest.approx(
        metres * np.array([[0, 50, 700, 50], [2000, 400, 2500, 800]])
    )


def test_each_column_has_its_own_unit(tmp_path):
    text = "link,tx_x,tx_y,tx_z,rx_x,rx_y,rx_z\n,km,km,m,km,km,m\na,0.1,0.2,25,0.3,0.4,1.5"
    assert read(tmp_path, text) == pytest.approx(np.array([[100, 200, 25, 300, 400, 1.5]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\ndeg,deg,deg,deg\n{ROWS}", "tx_x in deg.*name the columns lat and lon"),
        (f"tx_x (°),tx_y (°),rx_x (°),rx_y (°)\n{ROWS}", "name the columns lat and lon"),
        (f"tx_lon,tx_lat,rx_lon,rx_lat\n{ROWS}", "longitude 2500, which is not an angle"),
        (f"{HEADER}\n(px),(px),(px),(px)\n{ROWS}", "tx_x in px, which cannot be used"),
        (
            f"tx_x (px),tx_y (px),rx_x (px),rx_y (px)\n{ROWS}",
            r"are tx_x \(px\).*unless a header states m, km",
        ),
        (f"tx_x_km,tx_y,rx_x_km,rx_y\n{ROWS}", "none for tx_y"),
        (f"tx_x_m,tx_y_m,rx_x_m,rx_y_m\nkm,km,km,km\n{ROWS}", "in km and in m"),
        (f"{HEADER},unit\n" + ROWS.replace("\n", ",km\n") + ",m", "in km and in m"),
    ],
)
def test_a_unit_that_cannot_be_used_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_points_that_may_separate_thousands_give_a_warning(tmp_path):
    with pytest.warns(ScenarioWarning, match="'1.200' is read as a decimal point"):
        read(tmp_path, "tx_x;tx_y;rx_x;rx_y\n1.200;800;1.260;810")
    assert read(tmp_path, "tx_x;tx_y;rx_x;rx_y\n1.125;8;21.375;8").tolist() == [[1.125, 8, 21.375, 8]]


@pytest.mark.parametrize("note", ["Einheit: cm", "units: pixels", "scale: 1 unit = 10 m"])
def test_a_note_that_may_give_a_unit_is_not_passed_over(tmp_path, note):
    with pytest.warns(ScenarioWarning, match="may give a unit, but it is not used"):
        read(tmp_path, f"# {note}\n{HEADER}\n{ROWS}")


def test_heights_under_another_name_are_not_taken_for_labels(tmp_path):
    with pytest.warns(ScenarioWarning, match="h_.x is not read"):
        read(tmp_path, "tx_x,tx_y,h_tx,rx_x,rx_y,h_rx\n0,0,25,60,0,1.5\n90,9,25,150,9,1.5")
