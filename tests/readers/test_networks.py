import gzip
import itertools
import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from eeca_gym import InputError, ScenarioWarning, draw_network, evaluate, make_scenario

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
ORDER = "snapshots", "receivers", "transmitters", "channels"
GAINS = 10 ** np.random.default_rng(0).uniform(-12, -8, (2, 3, 3, 4))
LONG = "transmitter=src,receiver=dst,value=db"


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("order", [*itertools.permutations(range(4))])
def test_axes_may_come_in_any_order(order):
    scenario = make_scenario(cross_gains=GAINS.transpose(order), axes=[ORDER[axis] for axis in order])
    assert np.array_equal(scenario.cross_gains, GAINS)
    assert (scenario.users, scenario.channels, scenario.snapshots, scenario.medium) == (3, 4, 2, "spatial")


def test_axes_of_length_one_are_dropped_unless_all_are_named_and_one_channel_is_repeated():
    flat, named = GAINS[0, :, :, 0], "transmitters,receivers"
    assert np.array_equal(
        make_scenario(cross_gains=flat[:, None, :, None], axes=named).cross_gains[0, ..., 0], flat.T
    )
    assert make_scenario(cross_gains=GAINS[:1, :1, :1], axes=ORDER).cross_gains.shape == (1, 1, 1, 4)
    three = make_scenario(cross_gains=10 * np.log10(flat), units="db", axes=named, channels=3)
    assert three.cross_gains[0] == pytest.approx(flat.T[..., None].repeat(3, axis=2), rel=1e-12, abs=0)


def test_one_file_holds_a_whole_network_and_a_scenario_file_finds_it(tmp_path, file):
    drawn, axes = draw_network(), "receivers,transmitters,channels"
    np.savez(tmp_path / "net.npz", **drawn)
    savemat(tmp_path / "net.mat", drawn)
    expected = make_scenario("spatial-12", **drawn, axes=axes)
    for name in ("net.npz", "net.mat"):
        lines = [f'{setting} = "{name}"' for setting in drawn]
        assert (
            make_scenario(file("\n".join(['task = "spatial-12"', f'axes = "{axes}"', *lines]), "a.toml"))
            == expected
        )
    named = file('hears = "none"\npositions = [[0, 0, 1, 1]]\npath_loss = "itu-1411"', "b.toml")
    assert make_scenario(named) == make_scenario(hears="none", positions=[[0, 0, 1, 1]], path_loss="itu-1411")


def test_sionnas_output_is_read_as_it_comes(data, caplog):
    with np.load(data / "munich24.npz") as stored:
        cfr, positions = stored["cfr"], np.hstack([stored["tx_m"], stored["rx_m"]])
    given = {"task": "spatial-12", "axes": "receivers,transmitters,channels"}
    with caplog.at_level(logging.INFO, "eeca_gym.readers"):
        scenario = make_scenario(cross_gains=data / "munich24.npz", array="cfr", **given)
    assert "1 snapshot x 24 receivers x 24 transmitters x 3 channels" in caplog.text
    assert "all radios hear each other" in caplog.text
    assert scenario.cross_gains[0] == pytest.approx(np.abs(cfr[:, 0, :, 0, 0]) ** 2, rel=1e-6, abs=0)
    assert np.mean(scenario.cross_gains == 0) == pytest.approx(0.69, abs=0.01)
    for same in (cfr, (cfr.real, cfr.imag)):
        assert make_scenario(cross_gains=same, **given) == scenario
    for users in (24, 8):
        best = evaluate("optimum", episodes=5, cross_gains=cfr, positions=positions, users=users, **given)
        assert best.score == pytest.approx(1) and best.yardstick_utility > 3
    assert evaluate("stake-reuse", scenario, 5).user_utility[10] == 0


@pytest.mark.lengthy
def test_the_grenoble_testbed_agrees_with_pandas(data):
    with gzip.open(data / "grenoble.k7.gz") as text:
        means = pd.read_csv(text, skiprows=1).groupby(["dst", "src", "channel"])["mean_rssi"].mean()
    expected = np.zeros((50, 50, 27))
    expected[tuple(np.array([*means.index]).T)] = 10 ** (means / 10)
    given = {"cross_gains": data / "grenoble.k7.gz", "units": "db", "missing": "outage", "repeats": "mean"}
    given |= {"columns": "transmitter=src,receiver=dst,channel=channel,value=mean_rssi"}
    with pytest.warns(ScenarioWarning, match="so no link can carry data.*--links"):
        nodes = make_scenario(**given).cross_gains[0]
    assert nodes == pytest.approx(expected[..., 11:], rel=1e-9, abs=0)
    assert nodes.any(axis=2).mean() == pytest.approx(0.19, abs=0.005)

    scenario = make_scenario("spatial-12", links="0:18,0:7,7:0,12:0", **given)
    assert scenario.link_nodes.tolist() == [[[0, 1], [0, 2], [2, 0], [3, 0]]]
    assert scenario.cross_gains[0] == pytest.approx(nodes[np.ix_([18, 7, 0, 0], [0, 0, 7, 12])], abs=0)
    assert evaluate("stake-reuse", scenario, 5, half_duplex=False).score > 0.5


def test_long_tables(file):
    rows = [
        f"{t},AP{j * 5},STA{i * 5},{k},{10 * np.log10(gain)}" for (t, i, j, k), gain in np.ndenumerate(GAINS)
    ]
    table = file("\n".join(["t,src,dst,ch,db", *rows[::-1]]))
    given = {"units": "db", "columns": f"{LONG},snapshot=t,channel=ch"}
    for source in (table, pd.read_csv(table)):
        assert make_scenario(cross_gains=source, **given).cross_gains == pytest.approx(GAINS, rel=1e-9, abs=0)
    pairs = make_scenario(cross_gains=table, links=[("AP10", "STA0"), ("AP0", "STA5")], **given)
    assert pairs.cross_gains == pytest.approx(GAINS[:, :2, [2, 0]], rel=1e-9, abs=0)
    sparse = file("src,dst,db\n10,10,-70\n9,10,-90\n9,9,-80")
    found = make_scenario(cross_gains=sparse, columns=LONG, units="db", missing="outage").cross_gains
    assert found[0, ..., 0] * 1e9 == pytest.approx(np.array([[10, 0], [1, 100]]))


@pytest.mark.parametrize(
    "text", ["1,1,0\n0,1,0\n1,0,1", ",c,a,b\na,0,1,1\nb,0,0,1\nc,1,1,0", ",0,1,2\n0,1,1,0\n1,0,1,0\n2,1,0,1"]
)
def test_a_table_may_be_one_matrix(file, text):
    expected = np.array([[1, 1, 0], [0, 1, 0], [1, 0, 1]])
    scenario = make_scenario(
        cross_gains=file(text), axes="transmitters,receivers", hears=file(text), noise_dbm_hz=-50
    )
    assert (scenario.cross_gains[0, ..., 0] == expected.T).all() and (scenario.hears[0] == expected).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tx_x,tx_y,rx_x,rx_y\n0,1,2,3", [[[0, 1, 2, 3]]]),
        (
            "# flat 3\nname;RX_Y;rx_x;tx_y;tx_x\nhall;1,5;2;3;4\nbath;5;6;7;8",
            [[[4, 3, 2, 1.5], [8, 7, 6, 5]]],
        ),
        (
            "link,tx_x,tx_y,rx_x,rx_y,tx_z,rx_z\n7,0,1,2,3,4,5\n2,1,1,1,1,1,2",
            [[[0, 1, 4, 2, 3, 5], [1] * 5 + [2]]],
        ),
        ("time,link,tx_x,tx_y,rx_x,rx_y\n10,car,5,6,7,8\n9.5,car,1,2,3,4", [[[1, 2, 3, 4]], [[5, 6, 7, 8]]]),
    ],
)
def test_positions_are_found_by_their_headers(file, text, expected):
    assert make_scenario(positions=file(text)).positions.tolist() == expected


def test_a_data_frame_of_positions_is_read_by_name_and_a_stray_column_gives_a_warning():
    frame = pd.DataFrame({"rx_x": [3.0], "rx_y": [4], "tx_x": [1], "tx_y": [2]})
    assert make_scenario(positions=frame).positions.tolist() == [[[1, 2, 3, 4]]]
    with pytest.warns(ScenarioWarning, match="height is not read"):
        make_scenario(positions=frame.assign(height=3))


NAMED = {"axes": "receivers,transmitters"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cross_gains": GAINS}, "name the axes"),
        ({"cross_gains": GAINS[0], "axes": "snapshots,receivers,channels"}, "name the axes"),
        ({"cross_gains": GAINS[0], **NAMED}, "axes names 2 axes"),
        ({"cross_gains": GAINS[0, 0], "axes": "users,channels"}, "Unknown axis 'users'"),
        ({"cross_gains": GAINS[0, 0], **NAMED}, "3 receivers and 4 transmitters"),
        ({"cross_gains": np.ones((2, 2, 2, 2, 2)), **NAMED}, "such as antennas"),
        ({"cross_gains": [[1, np.nan], [0, 1]], **NAMED}, "receiver 0, transmitter 1, channel 0.*is NaN"),
        ({"cross_gains": [[-70, -90], [-90, -70]], **NAMED}, "whether the array is in dB"),
        ({"cross_gains": [[70, 90], [90, 70]], **NAMED}, "whether the array is in dB"),
        ({"cross_gains": [[1, np.inf], [0, 1]], "units": "linear", **NAMED}, "is infinite"),
        ({"cross_gains": GAINS, "axes": ORDER, "channels": 2}, "have 4 channels, not 2"),
        ({"cross_gains": GAINS, "axes": ORDER, "links": "1:2"}, "links is for tables"),
        ({"cross_gains": np.eye(2), "channels": 10**9, **NAMED}, "memory limit"),
        ({"cross_gains": lambda rng, shape: 0, **NAMED}, "axes describes measured gains"),
        ({"cross_gains": "src,dst,db\n1,1,-70\n", "units": "db"}, "Say how .* is laid out"),
        ({"cross_gains": "src,dst,db\n1,1,-70\n", "columns": "receiver=dst"}, "for each role"),
        (
            {"cross_gains": "src,dst,db\n1,1,-70\n2,2,-70\n", "columns": LONG},
            "receiver 1, transmitter 2 is missing",
        ),
        ({"cross_gains": "src,dst,db\na,x,-70\na,y,-70\n", "columns": LONG}, "square matrix"),
        ({"cross_gains": "src,dst,db\na,x,-70\nb,y,-70\n", "columns": LONG}, "do not pair up"),
        ({"positions": "name,tx_x,tx_y,rx_x,rx_y\na,0,0,1,1\nTotal,0,0,1,1\n"}, "'Total' is a summary"),
        ({"cross_gains": "src,dst,db\na,x,-70\na,x,-71\n", "columns": LONG}, "duplicate of line 2"),
        (
            {"cross_gains": "src,dst,db\na,x,-70\nb,y,-70\n", "columns": LONG, "links": "x:a"},
            "Unknown transmitter",
        ),
        ({"cross_gains": "src,dst,db\na,x,-70\nb,y,-70\n", "columns": LONG, "links": "a-x"}, "as in 0:18"),
        ({"positions": [0, 0, 1, 1]}, "a row for each link"),
        ({"positions": np.ones((3, 5))}, "a row for each link"),
        ({"positions": np.ones((3, 4)) * 1j}, "a row for each link"),
        ({"positions": [[0, 0, 1, np.nan]]}, r"link 0, coordinate 3 .* is NaN. Put a number there.$"),
        ({"positions": [[0, 0, 1, np.inf]]}, "must be finite"),
        (
            {"positions": [[0, 0, 1, 1]], "missing": "outage"},
            "missing describes measured gains, and not positions",
        ),
        ({"positions": "0,0,1,1\n"}, "0 columns named tx_x"),
        ({"positions": "tx_x,tx_y,tx_z,rx_x,rx_y\n0,0,1,1,1\n"}, "0 columns named rx_z"),
        ({"positions": "tx_x,tx_y,rx_x,rx_y\n0,0,1,1\n0,,1,1\n"}, "line 3, column 2.*Fill it in"),
        ({"positions": "time,tx_x,tx_y,rx_x,rx_y\n0,0,0,1,1\n"}, "Add one named link"),
        (
            {"positions": "time,link,tx_x,tx_y,rx_x,rx_y\n0,a,0,0,1,1\n1,b,0,0,1,1\n"},
            "snapshot 0, link b is missing",
        ),
        ({"positions": "\n"}, "is empty"),
        ({"hears": np.ones((2, 3)), "medium": "spatial"}, "square matrix"),
        ({"hears": "some", "medium": "spatial"}, "Did you mean 'none'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(file, settings, message):
    settings = {
        name: file(each) if isinstance(each, str) and "\n" in each else each
        for name, each in settings.items()
    }
    with pytest.raises(InputError, match=message):
        make_scenario(**settings)


@pytest.mark.lengthy
def test_a_small_table_of_many_links_is_refused_before_its_matrix_is_made(file):
    table = file("\n".join(["src,dst,db", *(f"{n},{n},-70" for n in range(20_000))]))
    tracemalloc.start()
    with pytest.raises(InputError, match="memory limit"):
        make_scenario(cross_gains=table, columns=LONG, units="db", missing="outage")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
