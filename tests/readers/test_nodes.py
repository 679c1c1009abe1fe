"""Tables of nodes, the ways to pair them, and the projection of degrees."""

import logging

import numpy as np
import pandas as pd
import pytest

from eeca_gym import InputError, ScenarioWarning, draw_network, evaluate, make_scenario
from eeca_gym.readers.scenarios import portable_task

# The station s3 belongs to the first access point, but is nearer to the second.
OFFICE = """\
node,type,bss,x,y
hall,ap,1,0,0
s1,sta,1,3,4
lab,ap,2,40,0
s2,sta,2,46,8
s3,sta,1,28,5
"""
PLACES = {"hall": [0, 0], "s1": [3, 4], "lab": [40, 0], "s2": [46, 8], "s3": [28, 5]}


def rows_of(links):
    return [[*PLACES[pair.split(":")[0]], *PLACES[pair.split(":")[1]]] for pair in links.split(",")]


@pytest.fixture
def read(tmp_path, recwarn):
    def read(text, links, name="nodes.csv", **settings):
        (tmp_path / name).write_text(text)
        return make_scenario("spatial-12", positions=tmp_path / name, links=links, **settings)

    yield read
    assert not recwarn.list


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ("lab:s2,HALL:s1", "lab:s2,hall:s1"),
        ([("lab", "s2")], "lab:s2"),
        ("sta:nearest-ap", "s1:hall,s2:lab,s3:lab"),
        ("Nearest-AP:stas", "hall:s1,lab:s2,lab:s3"),
        ("sta:own-ap", "s1:hall,s2:lab,s3:hall"),
        ("s:nearest-ap", "s1:hall,s2:lab,s3:lab"),
        ("all:nearest", "hall:s1,s1:hall,lab:s2,s2:lab,s3:lab"),
        ("all:hall", "s1:hall,lab:hall,s2:hall,s3:hall"),
        ("s1:nearest,nearest-sta:lab", "s1:hall,s2:lab"),
    ],
)
def test_nodes_are_paired_by_name_or_by_a_rule(read, links, expected):
    scenario = read(OFFICE, links)
    assert scenario.positions.tolist() == [rows_of(expected)]
    linked = [name for name in PLACES if name in expected]
    numbers = [[linked.index(name) for name in pair.split(":")] for pair in expected.split(",")]
    assert scenario.link_nodes.tolist() == [numbers]
    assert (scenario.users, scenario.drift, scenario.link_present) == (len(numbers), False, None)


@pytest.mark.parametrize(
    "text",
    [
        "hall,s1\nlab,s2\n",
        "hall s1\n\nlab   s2",
        "The links of May\nRX node;Tx Node;remark\ns1;hall;\n\ns2;lab;new\n",
        "link\tsource\tdestination\n1\thall\ts1\n2\tlab\ts2\n",
        "# dst,src\ns1,hall\ns2,lab\n",
    ],
)
def test_nodes_are_paired_by_a_file(read, tmp_path, text):
    (tmp_path / "pairs.txt").write_text(text)
    assert read(OFFICE, str(tmp_path / "pairs.txt")).positions.tolist() == [rows_of("hall:s1,lab:s2")]


def test_a_scenario_file_finds_its_nodes_and_links_beside_it(tmp_path):
    (tmp_path / "nodes.csv").write_text("mac,x,y\n05:43:aa,0,0\n05:43:ab,30,40\n")
    (tmp_path / "pairs.csv").write_text("tx,rx\n05:43:AB,05:43:AA\n")
    (tmp_path / "a.toml").write_text('task = "spatial-12"\npositions = "nodes.csv"\nlinks = "pairs.csv"')
    assert make_scenario(tmp_path / "a.toml").positions.tolist() == [[[30, 40, 0, 0]]]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("1 0 5\n2 30.5 45\n", {}),
        ("ID;X;Y\n1;0;5\n2;30,5;45\n", {}),
        ("Site survey\n\nNode Id\tPos X (km)\tPos Y (km)\n\n1\t0\t0.005\n\t\t\n2\t0.0305\t0.045\n\n", {}),
        ("name|x_cm|y_cm|power\n1|0|500|20\n2|3050|4500|20\n", {}),
        ("mote,x,y\n,mm,mm\n1,0,5000\n2,30500,45000\n", {}),
        ("# units: dm\nid,y,x\n1.0,50,0\n2.0,450,305\n", {}),
        ("id,x,y,unit\n1,0,50,dm\n2,305,450,dm\n", {}),
        ("node_code;node_type;wlan_code;destination_id;x(m);y(m)\n1;0;A;-1;0;5\n2;1;A;-1;30.5;45\n", {}),
        ("a,b,c\n5,0,1\n45,30.5,2\n", {"columns": "node=c,x=b,y=a"}),
        ("0 5 1\n30.5 45 2\n", {"columns": {"id": 3, "x": 1, "y": 2}}),
    ],
)
def test_the_usual_shapes_of_a_table(read, text, settings):
    assert read(text, "1:2", **settings).positions.ravel() == pytest.approx([0, 5, 30.5, 45])


def test_heights_data_frames_and_arrays(read):
    expected = [[[0, 5, 2.5, 30, 45, 1]]]
    assert read("a 0 5 2.5\nb 30 45 1\n", "a:b").positions.tolist() == expected
    frame = pd.DataFrame({"id": ["a", "b"], "x": [0, 30], "y": [5, 45], "height": [2.5, 1]})
    links = pd.DataFrame({"rx": ["b"], "tx": ["a"]})
    assert make_scenario(positions=frame, links=links).positions.tolist() == expected
    assert make_scenario(positions=frame.set_index("id"), links="a:b").positions.tolist() == expected
    assert make_scenario(positions=[[30, 45, 1], [0, 5, 2.5]], links=[(1, 0)]).positions.tolist() == expected


@pytest.mark.parametrize(
    ("text", "links", "message"),
    [
        (OFFICE, None, "5 nodes.*--links hall:s1.*--links pairs.csv.*--links sta:nearest-ap"),
        ("1 0 5\n2 30 45\n3 9 9\n", None, "--links 1:2.*--links all:nearest"),
        (OFFICE, "hall:s9", "names 's9', but .* has no such node or group"),
        (OFFICE, "sta:ap", "does not say which node is linked to which"),
        (OFFICE, "nearest:nearest", "does not say which node is linked to which"),
        (OFFICE, "nearest", "such as sta:nearest-ap"),
        (OFFICE, "s1:s1", "same node at both ends"),
        (OFFICE, "s1:hall,sta:nearest-ap", "s1:hall twice"),
        (OFFICE, "ap:own-sta", "finds 2 partners for hall"),
        (OFFICE, "absent.csv", "absent.csv does not exist"),
        ("id,x,y\na,0,0\nb,9,9\n", "a:own-b", "needs a column that says which cell"),
        (OFFICE + "s1,sta,1,9,9\n", "s1:hall", "line 7: the node 's1' repeats line 3"),
        (OFFICE + ",sta,1,9,9\n", "s1:hall", "line 7: the id of the node is missing"),
        (OFFICE + "s4,sta,1,9,\n", "s1:hall", "line 7, column 5: a value is missing"),
        (OFFICE + "s4,sta,1,9,inf\n", "s1:hall", "line 7: a coordinate is not a finite number"),
        ("x,y\n0,0\n9,9\n", "0:1", "no column with the ids"),
        ("id,x,x_pos,y\na,0,0,0\nb,9,9,9\n", "a:b", "the x could be in any of the columns x, x_pos"),
        ("id,x (px),y (px)\na,0,0\nb,9,9\n", "a:b", "in px, which cannot be used"),
        ("0 1 5 5\n0 2 9 9\n1 1 6 6\n1 2 9 9\n", "1:2", "--columns time=1,node=2,x=3,y=4"),
        ("tx_x,tx_y,rx_x,rx_y\n0,0,9,9\n", "a:b", "is already a link"),
        ("id,lat,lon\na,48.1,11.5\nb,48.2,11.5\nc,0,0\n", "a:b", "latitude 0 and longitude 0 lies more than"),
        ("id,lat,lon\na,139.7,35.6\nb,139.8,35.6\n", "a:b", "columns are not swapped"),
        ("time,id,x,y\n0,a,0,0\n1,a,1,1\n2,b,5,5\n3,b,9,9\n", "a:b", "never present at the same time"),
        (
            "timestamp,id,x,y\n1777629600000,a,0,0\n1777629620000,a,1,1\n,b,5,5\n",
            "a:b",
            "as in timestamp .ms",
        ),
        ("id,x,y\na,0 m,0 m\nb,30 m,40 m\n", "a:b", "without a unit or a letter in its cell"),
        ("time,id,x,y\n,a,0,0\n1,a,1,1\n,b,5,5\n", "a:b", "line 2: the time is missing"),
        ("time,id,x,y\n0,a,0,0\nsoon,a,1,1\n,b,5,5\n", "a:b", "the time 'soon', which cannot be read"),
    ],
)
def test_what_cannot_be_used_is_refused_with_a_fix(read, text, links, message):
    with pytest.raises(InputError, match=message):
        read(text, links)


@pytest.mark.parametrize(
    ("latitude", "longitude", "metres_north", "metres_east"),
    # These are the published lengths of one degree on the WGS 84 ellipsoid.
    [(0, 10, 110_574, 111_320), (45, -70, 111_132, 78_847), (-60, 179.995, 111_412, 55_800)],
)
def test_degrees_are_projected_to_metres(read, latitude, longitude, metres_north, metres_east):
    east = (longitude + 0.01 + 180) % 360 - 180
    points = {"a": (latitude, longitude), "n": (latitude + 0.01, longitude), "e": (latitude, east)}
    rows = "".join(f"{name},{lat},{lon},10\n" for name, (lat, lon) in points.items())
    nodes = read(f"id,Latitude (°),LON [deg],alt (ft)\n{rows}", "a:n,a:e").positions[0]
    offsets = [[0, metres_north / 100, 0], [metres_east / 100, 0, 0]]
    assert nodes[:, 3:] - nodes[:, :3] == pytest.approx(np.array(offsets), abs=0.15)
    assert nodes[0, 2] == pytest.approx(3.048)

    rows = "".join(f"{latitude},{longitude},{lat},{lon}\n" for lat, lon in (points["n"], points["e"]))
    links = read(f"tx_lat,tx_lon,rx_latitude,rx_longitude\n{rows}", None).positions[0]
    assert links[:, 2:] - links[:, :2] == pytest.approx(np.array(offsets)[:, :2], abs=0.15)


MOVING = """\
time (ms),id,x,y
,mast,0,100
0,van,0,0
2000,van,20,0
3000,van,20,30
1000,bike,50,0
2500,bike,80,0
"""


def test_times_are_interpolated_to_the_slots(read):
    scenario = read(MOVING, "van:mast,bike:mast", slot_s=0.25, slots=13)
    assert scenario.snapshot_s == 0.5 and scenario.drift
    positions = draw_network(scenario)["positions"][:13]
    assert positions[:, 0, 0].tolist() == [0, 2.5, 5, 7.5, 10, 12.5, 15, 17.5, 20, 20, 20, 20, 20]
    assert positions[:, 0, 1].tolist() == [0] * 9 + [7.5, 15, 22.5, 30]
    assert positions[4:11, 1, 0].tolist() == [50, 55, 60, 65, 70, 75, 80]
    assert (positions[:, :, 2:] == [0, 100]).all()
    assert scenario.link_present[:, 1].tolist() == [False, False, True, True, True, True, False]


def test_each_episode_keeps_the_partners_that_were_nearest_at_its_start(read):
    # The van drives from one mast to the other at 10 m/s, and is nearer to the second from second 6 on.
    rows = "".join(f"{second},van,{10 * second},0\n" for second in range(11))
    scenario = read(
        f"time,id,x,y\n,mast1,0,30\n,mast2,105,30\n{rows}", "van:nearest-mast", slot_s=0.5, slots=5
    )
    assert make_scenario(portable_task(scenario)) == scenario
    starts = set()
    for episode in range(60):
        positions = draw_network(scenario, episode)["positions"][:5, 0]
        start_m = positions[0, 0]
        assert positions.tolist() == [[start_m + 5 * slot, 0, 105 * (start_m >= 60), 30] for slot in range(5)]
        starts.add(start_m)
    assert {55, 60} <= starts


def test_times_that_share_no_step_are_resampled(read):
    times = np.cumsum(np.random.default_rng(0).uniform(0.9, 1.1, 50)).round(6)
    rows = "".join(f"{time},a,{10 * time},0\n" for time in times)
    scenario = read(f"t,id,x,y\n,b,0,50\n{rows}", "a:b")
    seconds = times[0] + scenario.snapshot_s * np.arange(len(scenario.positions))
    assert scenario.snapshot_s == pytest.approx(0.25, rel=0.05) and seconds[-1] == pytest.approx(times[-1])
    assert scenario.positions[:, 0, 0] == pytest.approx(10 * seconds)


def test_dates_give_times_and_counters_give_only_an_order(read):
    text = "{0},id,x,y\n{1},a,0,0\n{1},b,9,9\n{2},a,5,0\n{2},b,9,9\n"
    assert read(text.format("time", "2026-05-01 10:00:00", "2026-05-01 10:01:00"), "a:b").snapshot_s == 60
    counted = read(text.format("snapshot", 10, 7), "a:b")
    assert counted.snapshot_s is None and counted.positions[:, 0, 0].tolist() == [5, 0]


def test_a_node_with_a_single_time_gives_a_warning(read):
    with pytest.warns(ScenarioWarning, match="absent at all other times: mast.*leave its time empty"):
        read(MOVING.replace(",mast", "0,mast"), "van:mast")


def test_nodes_without_a_link_are_reported(read, caplog):
    with caplog.at_level(logging.INFO):
        read(OFFICE, "s1:hall,s2:lab")
    assert "These nodes are in no link: s3." in caplog.text


def test_replacing_the_nodes_drops_what_they_implied(read):
    moving = read(MOVING, "van:mast,bike:mast")
    assert make_scenario(portable_task(moving)) == moving
    replaced = make_scenario(moving, positions=[[0, 0, 50, 50]])
    assert (replaced.link_nodes, replaced.link_present, replaced.snapshot_s) == (None, None, None)


def test_a_rule_also_picks_the_links_of_measured_cross_gains(read, tmp_path, caplog):
    gains = {(tx, rx): -60.0 - 10 * i - j for i, tx in enumerate(PLACES) for j, rx in enumerate(PLACES)}
    (tmp_path / "rssi.csv").write_text(
        "a,b,db\n" + "".join(f"{a},{b},{db}\n" for (a, b), db in gains.items())
    )
    measured = {"cross_gains": tmp_path / "rssi.csv", "columns": "transmitter=a,receiver=b,value=db"}
    with caplog.at_level(logging.INFO):
        scenario = read(OFFICE, "nearest-ap:sta", units="db", **measured)
    assert "The links are hall > s1, lab > s2, lab > s3. They are 5 m to 13 m long" in caplog.text
    expected = [[gains[tx, rx] for tx in ("hall", "lab", "lab")] for rx in ("s1", "s2", "s3")]
    assert 10 * np.log10(scenario.cross_gains[0, ..., 0]) == pytest.approx(np.array(expected))
    assert scenario.positions.tolist() == [rows_of("hall:s1,lab:s2,lab:s3")]


def test_a_table_of_links_names_a_node_by_its_label_and_its_place(read):
    header = "tx,rx,tx_x,tx_y,rx_x,rx_y\n"
    assert read(header + "1,2,0,0,50,0\n2,1,50,0,0,0\n", None).link_nodes.tolist() == [[[0, 1], [1, 0]]]
    assert read(header + "1,2,0,0,50,0\n2,1,0,70,50,70\n", None).link_nodes is None


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
def test_moving_nodes_work_in_training_and_in_a_benchmark(tmp_path, cli):
    (tmp_path / "nodes.csv").write_text(MOVING)
    flags = "--positions", tmp_path / "nodes.csv", "--links", "all:nearest", "--slots", 8
    training = "train", "--task", "spatial-12", "--algorithm", "lean-mappo", "--out", tmp_path / "run"
    cli(*training, "--steps", 12288, *flags)
    cli("train", "--out", tmp_path / "run", "--steps", 24576, "--resume")
    tasks = "--task", "spatial-12", "--task", "power-12"
    cli("benchmark", "dcf", *tasks, "--episodes", 5, "--workers", 1, "--out", tmp_path / "b", *flags)
    settings = {"positions": tmp_path / "nodes.csv", "links": "all:nearest", "slots": 8}
    expected = evaluate("dcf", "power-12", 5, **settings).score
    scores = pd.read_csv(tmp_path / "b" / "episodes.csv").groupby("task")["score"].mean()
    assert scores["power-12"] == pytest.approx(expected)
