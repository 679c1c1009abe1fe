"""Links and snapshots that have names are matched by them, and never by their place in a file."""

import logging

import numpy as np
import pandas as pd
import pytest

from eeca_gym import InputError, ScenarioWarning, make_scenario

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
# In the order of a long table, which is sorted: hall, loft, yard. The files below list yard first.
PLACES = np.array([[0, 5, 30, 5], [100, 7, 100, 47], [800, 9, 850, 9]])
GAINS_DB = np.array([[-80, -100, -130], [-101, -81, -131], [-132, -133, -82]])  # (receivers, transmitters)
HEARS = np.array([[1, 1, 0], [0, 1, 0], [0, 1, 1]])
NAMES, FILE_ORDER = ["hall", "loft", "yard"], [2, 0, 1]
LONG = {"columns": "transmitter=tx,receiver=rx,value=db", "units": "db"}
MATRIX = {"axes": "receivers,transmitters", "units": "db"}


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (path := tmp_path / f"{len([*tmp_path.iterdir()])}.csv").write_text("\n".join(lines))
        return path

    return write


def joined(*cells):
    return ",".join(map(str, cells))


def positions(names=NAMES, header="link", order=FILE_ORDER):
    return f"{header},tx_x,tx_y,rx_x,rx_y", *(joined(names[n], *PLACES[n]) for n in order)


def long_gains(senders=NAMES, receivers=NAMES, order=FILE_ORDER):
    return "tx,rx,db", *(joined(senders[j], receivers[i], GAINS_DB[i, j]) for j in order for i in order)


def matrix(values, rows=NAMES, columns=NAMES, row_order=FILE_ORDER, column_order=(1, 2, 0)):
    header = joined("", *(columns[n] for n in column_order))
    return header, *(joined(rows[n], *values[n, list(column_order)]) for n in row_order)


def require_one_network(scenario):
    """Whatever its order, each link must have its own place, gains and hearing."""
    gains_db = 10 * np.log10(scenario.cross_gains[0, ..., 0])
    order = np.rint(-80 - gains_db.diagonal()).astype(int)
    assert gains_db == pytest.approx(GAINS_DB[np.ix_(order, order)])
    assert scenario.positions is None or scenario.positions[0].tolist() == PLACES[order].tolist()
    assert scenario.hears is None or scenario.hears[0].tolist() == HEARS[np.ix_(order, order)].tolist()


@pytest.mark.parametrize("names", [NAMES, ["Hall", "LOFT", "yard "]])
def test_positions_gains_and_hearing_are_joined_by_label(file, names):
    given = {"positions": file(*positions(names)), "hears": file(*matrix(HEARS, row_order=[1, 0, 2]))}
    scenario = make_scenario(cross_gains=file(*long_gains()), **given, **LONG)
    require_one_network(scenario)
    assert scenario.positions[0].tolist() == PLACES.tolist()
    require_one_network(
        make_scenario(cross_gains=file(*matrix(GAINS_DB, row_order=[0, 2, 1])), **given, **MATRIX)
    )
    without_gains = make_scenario(**given)
    assert without_gains.hears[0].tolist() == HEARS[np.ix_(FILE_ORDER, FILE_ORDER)].tolist()


STATIONS, CLIENTS = ["AP1", "AP2", "AP10"], ["STA1", "STA2", "STA10"]


@pytest.mark.parametrize(
    ("names", "header"),
    [
        (STATIONS, "ap"),
        (CLIENTS, "name"),
        (["ap 01 -> sta 01", "ap 02 -> sta 02", "ap 10 -> sta 10"], "link"),
        (["STA1,AP1", "STA2,AP2", "STA10,AP10"], "rx,tx"),
        (["link1", "link2", "link10"], "flow"),
        (["1.0", "2.0", "10.0"], "id"),
    ],
)
def test_a_link_may_be_named_by_either_end_by_both_or_by_their_number(file, names, header):
    gains = file(*long_gains(STATIONS, CLIENTS))
    require_one_network(make_scenario(cross_gains=gains, positions=file(*positions(names, header)), **LONG))


def test_the_rows_and_columns_of_a_matrix_pair_up_by_their_names(file):
    require_one_network(make_scenario(cross_gains=file(*matrix(GAINS_DB, CLIENTS, STATIONS)), **MATRIX))
    capitals = [name.upper() for name in NAMES]
    require_one_network(make_scenario(cross_gains=file(*matrix(GAINS_DB, capitals)), **MATRIX))
    unnamed = matrix(GAINS_DB[:, FILE_ORDER], ["L1", "L2", "L3"], ["V1", "V2", "V3"], column_order=(0, 1, 2))
    require_one_network(make_scenario(cross_gains=file(*unnamed), **MATRIX))
    with pytest.raises(
        InputError, match=r"rows of .* are named yard, hall, loft, but its columns loft, yrad, hall"
    ):
        make_scenario(hears=file(*matrix(HEARS, columns=["hall", "loft", "yrad"])), medium="spatial")


def test_data_frames_are_joined_by_their_numbers(file):
    gains, hears = pd.DataFrame(GAINS_DB).loc[FILE_ORDER, [1, 0, 2]], pd.DataFrame(HEARS).loc[[1, 2, 0]]
    places = pd.read_csv(file(*positions([0, 1, 2], order=[1, 0, 2])))
    require_one_network(make_scenario(cross_gains=gains, hears=hears, positions=places, **MATRIX))


def test_a_table_given_later_is_joined_to_the_scenarios_own(file):
    gains, places = {"cross_gains": file(*long_gains()), **LONG}, {"positions": file(*positions())}
    require_one_network(make_scenario(make_scenario(**gains), **places))
    require_one_network(make_scenario(make_scenario(make_scenario(**places), slots=3), **gains))


@pytest.mark.parametrize(
    ("names", "gain_names", "message"),
    [
        (["hall", "loft", "garden"], NAMES, "only cross_gains has yard; only positions has garden"),
        (["a", "b", "c"], NAMES, "only positions has c, a, b"),
        ([2, 3, 1], ["1", "2", "4"], "only cross_gains has 4; only positions has 3"),
    ],
)
def test_labels_that_do_not_match_are_refused(file, names, gain_names, message):
    with pytest.raises(InputError, match=message):
        make_scenario(
            cross_gains=file(*long_gains(gain_names, gain_names)), positions=file(*positions(names)), **LONG
        )


def test_the_order_that_is_assumed_for_what_has_no_labels_is_stated(file, caplog):
    stated = "taken in the order of cross_gains: hall, loft, yard"
    counted = file(*positions([0, 1, 2], "", range(3)))
    for unlabelled in (
        {"positions": PLACES},
        {"positions": counted},
        {"hears": HEARS},
        {"target_rate": [2, 3, 4]},
    ):
        with pytest.warns(ScenarioWarning, match=f"{stated}. That is not their order in the file"):
            make_scenario(cross_gains=file(*long_gains()), **unlabelled, **LONG)
        caplog.clear()
        with caplog.at_level(logging.INFO, "eeca_gym.readers"):
            require_one_network(
                make_scenario(cross_gains=file(*long_gains(order=range(3))), **unlabelled, **LONG)
            )
        assert stated in caplog.text
    with pytest.warns(ScenarioWarning, match="target_rate.* order of gains: a, b"):
        make_scenario(gains=file("user,channel,gain", "b,1,-90", "a,1,-95"), units="db", target_rate=[2, 3])


def moving(header, times, names="ab"):
    rows = (
        joined(time, name, 5 * step, 50 * n, 60, 50 * n)
        for step, time in enumerate(times)
        for n, name in enumerate(names)
    )
    return f"{header},tx_x,tx_y,rx_x,rx_y", *rows


@pytest.mark.parametrize(
    "header", ["timestep,link", "Time Step,name", "tick,vehicle", "t (s),id", "frame,pair"]
)
def test_a_label_that_repeats_beside_a_time_is_a_snapshot(file, header):
    expected = [[[5 * step, 50 * n, 60, 50 * n] for n in range(2)] for step in range(3)]
    assert make_scenario(positions=file(*moving(header, range(3)))).positions.tolist() == expected


@pytest.mark.parametrize("header", ["k,link", "zeit,name", "k,user_id", "drop,ue", "k,vehicle"])
def test_any_other_label_that_repeats_is_refused(file, header):
    with pytest.raises(InputError, match=r"line 4: the label 'a' repeats line 2.*column named time"):
        make_scenario(positions=file(*moving(header, range(3))))


def test_stacked_snapshots_warn_but_links_may_share_an_access_point_or_a_room(file):
    rows = [joined(0, 40 * n, 60, 45 * n) for n in range(4)]
    for lines in (
        ["tx_x,tx_y,rx_x,rx_y", *rows[:2], "", *rows[2:]],
        ["route,tx_x,tx_y,rx_x,rx_y", *map(joined, "abab", rows)],
    ):
        with pytest.warns(ScenarioWarning, match="come in equal blocks"):
            make_scenario(positions=file(*lines))
    for column, names in (("ap", "abab"), ("room", "aabb")):
        assert (
            make_scenario(positions=file(f"{column},tx_x,tx_y,rx_x,rx_y", *map(joined, names, rows))).users
            == 4
        )


@pytest.mark.parametrize(
    ("column", "times", "apart"),
    [
        ("time", [0, 0.1, 0.2], "0.1 s"),
        ("time (ms)", [0, 20, 40], "0.02 s"),
        ("timestep", [0, 0.5, 1], "0.5 s"),
        ("timestamp", ["2024-05-01 23:59:50", "2024-05-02 00:00:00", "2024-05-02 00:00:10"], "10 s"),
        ("time", ["500ms", "1s", "1500ms"], "0.5 s"),
        ("time", ["0 days 00:00:00", "0 days 00:00:00.500000", "0 days 00:00:01"], "0.5 s"),
        ("t", [0, 0.001, 0.005], "0.001 s to 0.004 s"),
    ],
)
def test_times_that_are_not_one_slot_apart_warn_under_drift(file, column, times, apart):
    sources = [
        {"positions": file(*moving(f"{column},link", times))},
        {"gains": file(f"{column},user,ch1,ch2", *(f"{time},a,-90,-95" for time in times)), "units": "db"},
        {"cross_gains": file(f"{column},tx,rx,db", *(f"{time},a,a,-90" for time in times)), **LONG}
        | {"columns": f"{LONG['columns']},snapshot=1"},
    ]
    for source in sources:
        episodes = make_scenario(**source)
        with pytest.warns(ScenarioWarning, match=f"are {apart} apart, but slot_s is 0.001 s"):
            make_scenario(episodes, drift=True)
        if " to " not in apart:
            make_scenario(**source, drift=True, slot_s=float(apart[:-2]))


def test_a_count_of_snapshots_is_no_time_and_two_inputs_need_the_same_times(file):
    make_scenario(positions=file(*moving("slot,link", range(3))), drift=True)
    gains = file("time,tx,rx,db", *(f"{time},a,a,-90" for time in (10, 11, 12)))
    given = {"cross_gains": gains, "units": "db", "columns": f"{LONG['columns']},snapshot=time"}
    make_scenario(positions=file(*moving("time_ms,link", (10_000, 11_000, 12_000), "a")), **given)
    with pytest.warns(ScenarioWarning, match="at 10, 11, 12, and those of positions at 11, 12, 13"):
        make_scenario(positions=file(*moving("time,link", (11, 12, 13), "a")), **given)


def test_the_two_ends_of_a_link_may_spell_its_name_differently(file):
    gains = file(*long_gains(NAMES, ["hall", "Loft", "yard"]))
    require_one_network(make_scenario(cross_gains=gains, missing="outage", **LONG))


@pytest.mark.parametrize("spelling", ["{end}_{name}", "{end}{name}", "{name} ({end})"])
def test_names_that_differ_only_in_their_end_pair_up(file, spelling):
    rows, columns = ([spelling.format(end=end, name=name) for name in NAMES] for end in ("rx", "tx"))
    gains = file(*matrix(GAINS_DB, rows, columns))
    require_one_network(make_scenario(cross_gains=gains, positions=file(*positions()), **MATRIX))
    with pytest.raises(InputError, match="say that its rows are receivers, but axes says"):
        make_scenario(cross_gains=gains, units="db", axes="transmitters,receivers")


def test_a_corner_says_which_way_a_matrix_runs(file):
    pivoted = pd.read_csv(file(*long_gains())).pivot(index="tx", columns="rx", values="db")
    with pytest.raises(InputError, match="Give --axes transmitters,receivers"):
        make_scenario(cross_gains=pivoted, **MATRIX)
    header, *rows = matrix(HEARS.T.astype(bool))
    hears = file("sender\\listener" + header, *rows)
    require_one_network(
        make_scenario(cross_gains=pivoted, hears=hears, units="db", axes="transmitters,receivers")
    )


def test_positions_that_pair_the_nodes_otherwise_are_refused(file):
    places = file(*positions(["AP1,STA2", "AP2,STA10", "AP10,STA1"], "tx,rx"))
    with pytest.raises(InputError, match="do not match"):
        make_scenario(cross_gains=file(*long_gains(STATIONS, CLIENTS)), positions=places, **LONG)


def test_a_matrix_may_have_unsorted_numbers_for_names(file):
    ids = [1, 10, 2]
    given = {
        "cross_gains": file(*matrix(GAINS_DB, ids, ids)),
        "positions": file(*positions(ids, order=range(3))),
    }
    require_one_network(make_scenario(**given, **MATRIX))


def test_one_workbook_holds_a_whole_network(file, tmp_path):
    with pd.ExcelWriter(book := tmp_path / "network.xlsx") as writer:
        pd.read_csv(file(*positions())).to_excel(writer, sheet_name="positions", index=False)
        pd.DataFrame(GAINS_DB, NAMES, NAMES).to_excel(writer, sheet_name="cross_gains")
        pd.DataFrame(HEARS > 0, NAMES, NAMES).to_excel(writer, sheet_name="hears")
    require_one_network(make_scenario(cross_gains=book, positions=book, hears=book, **MATRIX))


def test_named_snapshots_warn_where_their_order_matters(file):
    episodes = make_scenario(positions=file(*moving("time,link", ["morning", "noon", "evening"])))
    with pytest.warns(ScenarioWarning, match="alphabetical order: evening, morning, noon"):
        make_scenario(episodes, drift=True)
