"""Tables as pandas, NumPy, spreadsheets and testbeds lay them out."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from eeca_gym import InputError, ScenarioWarning, make_scenario, solve

pytestmark = pytest.mark.filterwarnings("error")
DB = np.array([[-101.5, -110, -104.25], [-112, -103.5, -109]])
TRACE = np.stack([DB, DB[::-1] - 1])
A, B = "-101.5,-110,-104.25", "-112,-103.5,-109"


def in_db(source, **options):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(make_scenario(gains=source, units="db", **options).gains)


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "g.csv").write_text(text.replace(" / ", "\n"))
        return in_db(tmp_path / "g.csv", **options)

    return written


def long_frame(trace, snapshots=None, users=None):
    labels = snapshots or range(len(trace)), users or range(trace.shape[1]), range(9, 9 + trace.shape[2])
    index = pd.MultiIndex.from_product(labels, names=["snapshot", "user", "channel"])
    return pd.Series(trace.ravel(), index, name="rssi").reset_index()


@pytest.mark.parametrize(
    "text",
    [
        f"src,dst,ch1,ch2,ch3 / 4,7,{A} / 2,9,{B}",
        f"Tx ID,RxNode,11,12,13 / 4,7,{A} / 4,2,{B}",
        f"dst,11,12,13 / 7,{A} / 12,{B}",
        f",2.412,2.437,2.462 / a,{A} / b,{B}",
        f"link,2.412 GHz,2.437 GHz,2.462 GHz / 7,{A} / 3,{B}",
        f",user,ch1,ch2,ch3 / 0,kitchen,{A} / 1,garage,{B}",
        f"Unnamed: 0,rssi_11,rssi_12,rssi_13 / 5,{A} / 2,{B}",
        f"user\\channel,1,2,3 / 1,{A} / 2,{B}",
        f",rssi,rssi,rssi / channel,11,12,13 / user,,, / 3,{A} / 1,{B}",
        f"Sum of rssi,Column Labels,, / Row Labels,11,12,13 / a,{A} / b,{B}",
        f"Site,lab / Tx power,0,dBm / node,ch1,ch2,ch3 / ,dBm,dBm,dBm / 5,{A} / 6,{B}",
        f"Site,lab,, / Tx power,0,, / node,ch1,ch2,ch3 / 5,{A} / 6,{B}",
        f"# src dst ch1 ch2 ch3 / 4.0,7.0,{A} / 2.0,9.0,{B}",
        f"% user,ch1,ch2,ch3 / 4,{A} / 2,{B}",
        f"10.0.0.7,{A} / 10.0.0.2,{B}",
        f"00:1A:2B:3C:4D:5E,{A} / 00:1A:2B:3C:4D:00,{B}",
        f"Var1,Var2,Var3 / {A} / {B}",
        f"red,green,blue / {A} / {B}",
        f",F,G,H / a,{A} / b,{B}",
        f"user,-28,-27,-26 / 5,{A} / 3,{B}",
        f",-2,-1,1 / a,{A} / b,{B}",
        f"node,ch1,ch2,ch3 / -,dBm,dBm,dBm / 5,{A} / 6,{B}",
        f"node,ch1,ch2,ch3 / (number),(decibel),[dB],[dB] / 5,{A} / 6,{B}",
        "channel,UE1,UE2 / ch1,-101.5,-112 / ch2,-110,-103.5 / ch3,-104.25,-109",
        "freq_MHz,kitchen,garage / 2412,-101.5,-112 / 2437,-110,-103.5 / 2462,-104.25,-109",
        "ch1,-101.5,-112 / ch2,-110,-103.5 / ch3,-104.25,-109",
        'user ch1 ch2 ch3 / "my kitchen" -101.5 -110 -104.25 / garage -112 -103.5 -109',
    ],
)
def test_ordinary_matrices(text, read):
    np.testing.assert_allclose(read(text), [DB])


@pytest.mark.parametrize(
    ("text", "problem", "options"),
    [
        (f"11.0,12.0,13.0 / {A} / {B}", "header=1", {"columns": "header=1"}),
        (f"Sensor A,11,12,13 / a,{A} / b,{B}", "header=1", {"columns": "header=1"}),
        (f"Knoten,11,12,13 / 4,{A} / 7,{B}", "header=1", {"columns": "header=1,user=1"}),
        (f"1.0e+00,{A} / 2.0e+00,{B}", "user=1", {"columns": "user=1"}),
        (f"4,7,{A} / 2,9,{B}", "user=1", {"columns": {"user": [1, 2]}}),
        (f"{A},3.5 / {B},17.2", "ignore=4", {"columns": "ignore=4"}),
        (f"Var1,Var2,Var3,Var4 / 17,{A} / 5,{B}", "user=1", {"columns": "user=Var1"}),
        (f"user,ch1,ch2,ch3,All / a,{A},-105 / b,{B},-108", "ignore=All", {"columns": "ignore=all"}),
        (f"user,ch1,ch2,ch3,mean_rssi / a,{A},-105 / b,{B},-108", "summary", {"columns": "value=ch1:ch3"}),
        (f"user,ch1,ch2,ch3,snr1,snr2 / a,{A},5,6 / b,{B},7,8", r"value=ch\*", {"columns": "value=ch*"}),
        ("UE1,UE2 / -101.5,-112 / -110,-103.5 / -104.25,-109", "--axes", {"axes": "channels,users"}),
        (
            "channel,1,2 / 11,-101.5,-112 / 12,-110,-103.5 / 13,-104.25,-109",
            "--axes",
            {"axes": "channels,users"},
        ),
        (f"a,{A} / b,{B} / a,{A}", "--repeats mean", {"repeats": "mean"}),
    ],
)
def test_a_doubtful_matrix_is_refused_with_the_option_that_settles_it(text, problem, options, read):
    with pytest.raises(InputError, match=problem):
        read(text)
    np.testing.assert_allclose(read(text, **options), [DB])


@pytest.mark.parametrize(
    ("text", "problem", "options"),
    [
        (f"UE1,{A} / UE2,{B} / noise floor,-97,-96,-99", "line 3.*user=1", {"columns": "user=1"}),
        (f"ann,{A} / bob,{B} / Mittel,-106.75,-106.75,-106.625", "mean of the", {"columns": "header=none"}),
        (f"{A} / {B} /  / {B} / {A}", "2 blocks of 2 rows.*--axes users,", {"axes": "users,channels"}),
        (f"user,,12,13 / 1,{A} / 2,{B}", r"read as channels.*: column 2\.", {"columns": "value=2:4"}),
        (f",ch2,ch3 / {A} / {B}", r"read as channels.*: column 1\.", {"columns": "value=1:3"}),
        (f"# slice / {A} / {B} / # slice / {B} / {A}", "2 blocks of 2 rows", {"axes": "users,channels"}),
        (f",,ch1,ch2,ch3 / 0,0,{A} / 0,1,{B}", "snapshot=1,user=2", {"columns": "snapshot=1,user=2"}),
        (f"time,ch1,ch2,ch3 / noon,{A} / evening,{B}", "alphabetical", {"columns": "snapshot=time"}),
        (f"-71.061,{A} / -71.062,{B} / -71.060,{B} / -71.064,{A}", "barely varies", {"columns": "ignore=1"}),
    ],
)
def test_what_looks_odd_gets_a_warning_with_the_option_that_settles_it(text, problem, options, read):
    with pytest.warns(ScenarioWarning, match=problem):
        read(text)
    assert read(text, **options).shape[2] == 3


def test_a_stacked_frame_is_a_long_table(read):
    np.testing.assert_allclose(read(pd.DataFrame(DB, columns=["ch1", "ch2", "ch3"]).stack().to_csv()), [DB])


def test_coordinates_beside_linear_gains_get_a_warning(tmp_path):
    np.savetxt(tmp_path / "g.txt", np.column_stack([[0.7, 0.2], 10 ** (DB / 10)]))
    with pytest.warns(ScenarioWarning, match="column 1 is far above"):
        make_scenario(gains=tmp_path / "g.txt", units="linear")


def test_places_are_left_out_with_a_warning(read):
    text = f"node,x (m),lon,ch1,ch2,ch3 / 1,3.5,-122.4,{A} / 2,-80.5,-122.5,{B}"
    with pytest.warns(ScenarioWarning, match=r"ignore=x \(m\)\+lon"):
        np.testing.assert_allclose(read(text), [DB])
    np.testing.assert_allclose(read(text, columns="ignore=x (m)+lon"), [DB])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"user,ch1,ch2,ch3 / a,{A} / Grand Total,{B}", "line 3.*summary"),
        (f"user,ch1,ch2,ch3 / a,{A} / user,ch1,ch2,ch3 / b,{B}", "line 3.*not a number"),
        (f"a,{A} / ,{B}", "line 2: its column 1 is missing"),
        ("time,u1_ch1,user2_ch1,user2_ch2 / 0,-70,-80,-90", "several series|two axes"),
        ("H_1_1,H_1_2,H_2_1,H_2_2 / -70,-75,-80,-90 / -71,-74,-83,-88", "two axes"),
        (f"UE1,{A} / UE2,{B} / max,-101.5,-103.5,-104.25", "line 3.*summary"),
        (",40,17,5 / 31,8,2,9 / 12,6,6,1", "line 1, column 1: a value is missing"),
        (f"ch1,ch2,ch3 / -,-,- / {A}", "line 2, column 1: a value is missing"),
        ("1.0e+02 * / -1.015 -1.1 / -1.12 -1.035", "writematrix"),
        ("user,channel,rssi,snr / a,1,-70,20", "value=rssi"),
        ("user,ch1,ch1 / a,-70,-80", "two columns named ch1"),
        ("time,user,channel,value / 1/2/2024,a,1,-70 / 2/1/2024,a,1,-80", "day or the month"),
        ("-70,-8_0 / -60,-50", "'-8_0' is not a number"),
    ],
)
def test_refusals(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "user=nod"}, "Did you mean 'node'"),
        ({"columns": "usr=node"}, "Did you mean 'user'"),
        ({"columns": "node"}, "as in user=src"),
        ({"columns": "user=node,ignore=1"}, "two roles"),
        ({"columns": "header=9"}, "no line near the top"),
        ({"axes": "users,users"}, "each axis once"),
        ({"axes": "users,chanels"}, "Did you mean 'channels'"),
        ({"axes": "users,channels,snapshots"}, "name its axes as users,channels"),
        ({"missing": "zero"}, "outage"),
        ({"repeats": "max"}, "mean"),
    ],
)
def test_bad_options(options, message, read):
    with pytest.raises(InputError, match=message):
        read(f"node,ch1,ch2,ch3 / a,{A} / b,{B}", **options)


@pytest.mark.parametrize(
    "times",
    [
        ["2024-05-01 09:59:00", "2024-05-01 10:00:00.5"],
        ["2024-05-01T12:00:00+02:00", "2024-05-01T11:00:00Z"],
        ["12/31/2023", "1/1/2024"],
        ["31.12.2023 23:00", "01.01.2024 01:00"],
        ["30-Apr-2024 10:00:00", "01-May-2024 09:00:00"],
        ["5/1/2024 11:00 AM", "5/1/2024 1:00 PM"],
        ["1714557600000000001", "1714557600000000002"],
        ["run9", "run10"],
    ],
)
def test_snapshots_are_in_time_order(times, read):
    frame = long_frame(TRACE, times).rename(columns={"snapshot": "time"})[::-1]
    np.testing.assert_allclose(read(frame.to_csv(index=False)), TRACE)


def test_links_sort_by_their_sender_in_any_order_of_columns(read):
    np.testing.assert_allclose(read("dst,src,channel,rssi / 1,9,11,-70 / 5,2,11,-80"), [[[-80], [-70]]])


def test_a_clock_may_pass_midnight(read):
    np.testing.assert_allclose(read(f"23:59:58,{A} / 00:00:01,{B}"), DB[:, None])


def test_missing_links_and_repeats(read):
    text = "src,dst,channel,rssi,pdr / 0,1,11,-70,1 / 0,1,11,-80,1 / 0,1,12,,0 / 1,0,12,-60,1 / 1,0,12,NaN,0"
    assert read(text, missing="outage", repeats="mean").round(9).tolist() == [
        [[-75, -np.inf], [-np.inf, -60]]
    ]
    for options, message in (({"repeats": "mean"}, "--missing outage"), ({"missing": "outage"}, "--repeats")):
        with pytest.raises(InputError, match=message):
            read(text, **options)


@settings(max_examples=100, phases=[Phase.generate])
@given(st.data(), st.integers(0, 10**6), st.tuples(*[st.integers(2, 5)] * 3))
@pytest.mark.lengthy
def test_any_layout_of_pandas_gives_the_trace_back(tmp_path_factory, data, seed, shape):
    rng = np.random.default_rng(seed)
    trace = rng.uniform(-120, -40, shape).round(data.draw(st.sampled_from([0, 2, 12])))
    times = data.draw(
        st.sampled_from([None, [*pd.date_range("2023-12-31 22:00", periods=shape[0], freq="h")]])
    )
    users = data.draw(st.sampled_from([None, [f"node {8 + n}" for n in range(shape[1])]]))
    frame, index = long_frame(trace, times, users), data.draw(st.booleans())
    if data.draw(st.booleans()):
        frame = frame.assign(pdr=rng.random(len(frame))).sample(frac=1, random_state=seed)
        frame = frame[rng.permutation(frame.columns)]
    else:
        values = data.draw(st.sampled_from(["rssi", ["rssi"]]))
        frame = frame.pivot(index=["snapshot", "user"], columns="channel", values=values)
        if values == "rssi":
            frame = frame.add_prefix(data.draw(st.sampled_from(["", "ch", "Channel ", "rssi_"])))
        frame, index = (frame.reset_index(), index) if values == "rssi" else (frame, True)
    separator, decimal = data.draw(st.sampled_from([",.", ";,", "\t.", "|."]))
    path = tmp_path_factory.mktemp("layout") / data.draw(st.sampled_from(["g.csv", "g.csv.gz", "g.xlsx"]))
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=index, engine=data.draw(st.sampled_from(["openpyxl", "xlsxwriter"])))
    else:
        frame.to_csv(path, sep=separator, decimal=decimal, index=index)
    np.testing.assert_allclose(in_db(path), trace)


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.integers(3, 9),
    st.sampled_from(["db", "linear", "utility", "cost"]),
    st.booleans(),
)
@pytest.mark.lengthy
def test_bare_ids_are_never_read_in_silence(tmp_path_factory, seed, users, kind, as_row):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("ids") / "g.txt"
    ranges = {"db": (-120, -40), "linear": (0, 1e-9), "utility": (0, 1), "cost": (0, 50)}
    values, ids = rng.uniform(*ranges[kind], (users, 4)), rng.integers(0, 30) + np.arange(users)

    def load():
        if kind == "cost":
            return solve(path, "hungarian", minimize=True)
        return make_scenario(utility=path) if kind == "utility" else make_scenario(gains=path, units=kind)

    np.savetxt(path, values.T if as_row else values)
    load()
    np.savetxt(path, np.vstack([ids, values.T]) if as_row else np.column_stack([ids, values]))
    with pytest.raises((InputError, ScenarioWarning), match="--columns"):
        load()


@pytest.mark.parametrize("summary", [np.sum, np.mean, np.max, np.min])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("axis", [0, 1])
def test_unlabelled_totals_get_a_warning(summary, order, axis, tmp_path):
    values = np.random.default_rng(0).uniform(1, 9, (4, 4)).round(2)
    parts = [values, summary(values, axis, keepdims=True)][::order]
    np.savetxt(tmp_path / "c.csv", np.concatenate(parts, axis), "%.2f")
    with pytest.warns(ScenarioWarning, match=f"is the {summary.__name__}(imum)? of the others"):
        solve(tmp_path / "c.csv")


def test_solve_and_utility_take_the_same_options(tmp_path, cli):
    (path := tmp_path / "u.csv").write_text("who,what,worth\nann,a,0.9\nann,b,0.5\nbob,a,0.7\nbob,a,0.5")
    options = {"columns": "user=who,channel=what", "missing": "outage", "repeats": "mean"}
    assert make_scenario(utility=path, **options).utility.tolist() == [[[0.9, 0.5], [0.6, 0]]]
    assert solve(path, "hungarian", **options).total == 1.1
    assert solve(path, "hungarian", minimize=True, **options).assignment.tolist() == [1, 0]
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    said = cli("solve", path, *flags).err
    assert "2 users x 2 channels" in said and "utilities from 0.5 to 0.9, 1 missing." in said

    (task := tmp_path / "t.toml").write_text(
        "\n".join(f"{k} = '{v}'" for k, v in (options | {"utility": "u.csv"}).items())
    )
    assert make_scenario(task) == make_scenario(utility=path, **options)


def test_an_empty_corner_among_whole_numbers_gets_a_warning(tmp_path):
    (path := tmp_path / "c.csv").write_text(",1,3\n2,0,5\n3,2,2")
    with pytest.warns(ScenarioWarning, match="header=1"):
        solve(path)
    assert solve(path, columns="header=1").total == 5 + 2
    assert solve(path, "hungarian", columns="header=none", missing="outage").total == 9


def test_data_frames_and_masked_arrays():
    np.testing.assert_allclose(in_db(long_frame(TRACE)), TRACE)
    np.testing.assert_allclose(in_db(pd.DataFrame(DB)), [DB])
    np.testing.assert_allclose(in_db(pd.DataFrame(DB, ["b", "a"], ["ch1", "ch2", "ch3"])), [DB])
    with pytest.raises(InputError, match="--missing outage"):
        in_db(np.ma.masked_less(DB, -111))


def test_the_grenoble_trace_loads_in_one_command(data, cli):
    options = {
        "columns": "user=src+dst,channel=channel,value=mean_rssi",
        "missing": "outage",
        "repeats": "mean",
    }
    gains = in_db(data / "grenoble.k7.gz", **options)
    assert gains.shape == (1, 477, 16) and np.isinf(gains).sum() == 1371
    assert gains[np.isfinite(gains)].mean() == pytest.approx(-75.3904, abs=5e-5)
    flags = [f"--{name}={value}" for name, value in options.items()]
    with warnings.catch_warnings(action="ignore"):
        said = cli(
            "evaluate", "greedy", "--episodes", 1, "--gains", data / "grenoble.k7.gz", "--units", "db", *flags
        ).err
    assert said.count("\n") == 1 and "1 snapshot x 477 users x 16 channels" in said and "1371 missing" in said


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "quoting": 2}])
def test_later_blocks_of_a_long_file_are_read_as_the_first(style, read):
    trace = np.random.default_rng(0).uniform(-120, -40, (700, 5, 4)).round(2)
    frame, mark = long_frame(trace, users=[f"node {n}" for n in range(5)]), style.get("sep", ",")
    frame.loc[[5000, 13_000], "rssi"], trace.flat[[5000, 13_000]] = np.nan, -np.inf
    lines = frame.to_csv(index=False, **style).splitlines()
    lines.insert(9000, mark * 3)
    np.testing.assert_allclose(read("\n".join(lines), missing="outage"), trace)
    with pytest.raises(InputError, match="line 5002, column 4: a value is missing"):
        read("\n".join(lines))
    for last, message in ((lines[7000], "duplicate of line 7001"), (lines[1] + mark + "1", "this row has 5")):
        with pytest.raises(InputError, match=f"line 14003: {message}"):
            read("\n".join([*lines, last]), missing="outage")


@pytest.mark.parametrize("ids", [np.arange(9000)[::-1], np.random.default_rng(0).permutation(9000) * 1000])
def test_a_tall_matrix_keeps_the_order_of_its_numbered_rows(ids, read):
    gains = np.random.default_rng(0).uniform(-120, -40, (len(ids), 3)).round(2)
    frame = pd.DataFrame(gains, pd.Index(ids, name="user"), ["ch1", "ch2", "ch3"])
    np.testing.assert_allclose(read(frame.to_csv()), [gains])


def test_a_suggested_flag_can_be_pasted_into_a_shell_although_the_column_has_spaces(read):
    table = "user,channel,first try (a),second try (b) / 0,0,-101.5,-90 / 0,1,-110,-91"
    with pytest.raises(InputError, match="could each be it") as refusal:
        read(table)
    flag, option = shlex.split(str(refusal.value).partition("as in ")[2].removesuffix("."))
    assert flag == "--columns" and read(table, columns=option).ravel() == pytest.approx([-101.5, -110])
