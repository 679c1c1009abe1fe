import io
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from eeca_gym import InputError, ScenarioWarning, make_scenario
from eeca_gym.readers import arrays
from eeca_gym.readers.reading import ReadingOptions

DB = np.array([[-70.5, -81.0, -65.25], [-90.0, -72.5, -77.0]])
CLEAN = "-70.5,-81,-65.25\n-90,-72.5,-77\n"
CELLS = [(user, channel, DB[user, channel]) for user, channel in np.ndindex(DB.shape)]
LONG = "snapshot,user,channel,value\n" + "".join(
    f"0,{n},{k + 9},{value}\n" for n, k, value in reversed(CELLS)
)


def as_array(path, array=None):
    return arrays.as_array(path, ReadingOptions(array=array))


def read(tmp_path, contents, name="gains.csv"):
    path = tmp_path / name
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return as_array(path)[0]


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"-70,5",-81,"-65,25"\n-90,"-72,5",-77\n',
        "ch1,ch2,ch3\n" + CLEAN,
        "Survey; 2 users, 3 channels\n\nch1,ch2,ch3\n" + CLEAN,
        ("Mesures d'été,,\n" + CLEAN).encode("cp1252"),
        "Survey, June\n" + CLEAN,
        "Survey, run 3, day 2\n" + CLEAN,
        "# from savetxt\n" + CLEAN,
        "a,-70.5,-81,-65.25\nb,-90,-72.5,-77\n",
        ",0,1,2\n0,-70.5,-81,-65.25\n1,-90,-72.5,-77\n",
        "USER,11,12,13\n7,-70.5,-81,-65.25\n9,-90,-72.5,-77\n",
        '"V1","V2","V3"\n"1",-70.5,-81,-65.25\n"2",-90,-72.5,-77\n',
        "mote,ch1,ch2,ch3\n7,-70.5,-81,-65.25\n9,-90,-72.5,-77\n",
        "user,2.405,2.41,2.415\na,-70.5,-81,-65.25\nb,-90,-72.5,-77\n",
        LONG,
        "# " + LONG,
        "Title\n" + LONG.upper().replace(",", ";").replace(".", ","),
        "channel,User,rssi\n" + "".join(f"ch{k + 9},u{n},{value}\n" for n, k, value in CELLS),
    ],
)
def test_files_as_people_save_them(tmp_path, contents):
    np.testing.assert_equal(read(tmp_path, contents, "GAINS.CSV").squeeze(), DB)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "no numbers"),
        (CLEAN.replace("-72.5", ""), "line 2, column 2: a value is missing"),
        (CLEAN.replace("-70.5", "NaN"), "line 1, column 1: a value is missing"),
        (CLEAN.replace("-70.5", ""), "line 1, column 1: a value is missing"),
        ("nan,nan,nan\n" + CLEAN, "line 1, column 1"),
        ("a,,,\nb,-1,-2,-3\nc,-4,-5,-6\n".replace(",,,", ",NA,NA,NA"), "line 1, column 2"),
        (CLEAN.replace("-81", "-8l"), "line 1, column 2: '-8l' is not a number"),
        (CLEAN + "-1,-2\n", "line 3: this row has 2 cells, not 3"),
        ("-1,-2\n" + CLEAN, "line 1: this row has 2 cells, not 3"),
        ("11,12,13\n" + CLEAN, "line 1.*bare channel numbers"),
        ("0,1,2\n5,3,8\n9,2,4\n", "bare channel numbers"),
        ("0,-70.5,-81\n1,-90,-72.5\n", "column 1.*user numbers"),
        ("a,-1,-2\na,-1,-2\n", "line 2: duplicate"),
        ("a,-1,-2\nTotal,-1,-2\n", "summary"),
        ("1,234;5\n2,345;6\n", "decimals or thousands"),
        ("1,5;2.5\n2;6\n", "one decimal mark"),
        (LONG + "0,1,9,-3\n", "line 8: duplicate of line 4"),
        (LONG.replace("0,1,9,-90.0\n", ""), "snapshot 0, user 1, channel 9 is missing"),
        (CLEAN.replace("-70.5", "#DIV/0!"), "line 1, column 1: a value is missing"),
        (",5,7\n9,4,2\n3,1,8\n", "line 1, column 1: a value is missing"),
        ("ch1,ch2,ch3,ch4\n" + CLEAN, "line 1: this row has 4 cells, not 3"),
        ("user,ch1,ch2\na,,\nb,-1,-2\n", "line 2, column 2: a value is missing"),
        ("user1,user2,user3\n" + CLEAN, "--axes channels,users"),
        (LONG.split("\n", 1)[1], "looks like a long table"),
        (LONG.replace("user,channel,value", "a,b,c").replace("snapshot", "d"), "looks like a long table"),
        ("user,channel,a,b\n0,0,1,2\n", "long table needs"),
    ],
)
def test_what_is_ambiguous_is_named_and_placed(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents)


def test_an_empty_last_column_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="column 4 is empty"):
        np.testing.assert_equal(read(tmp_path, CLEAN.replace("\n", ",\n")), DB)


def test_or_library_format(tmp_path):
    assert read(tmp_path, " 2\n 5 6 7\n 8\n", "a.txt").tolist() == [[5, 6], [7, 8]]


def test_binary_files_give_the_same_gains(tmp_path):
    linear = 10 ** (np.stack([DB, DB - 3]) / 10)
    np.save(tmp_path / "a.npy", np.asfortranarray(linear))
    np.savez(tmp_path / "a.npz", linear)
    savemat(tmp_path / "a.mat", {"H": np.sqrt(linear) * np.exp(0.7j), "note": "text"})
    for name in ("a.npy", "a.npz", "a.mat"):
        scenario = make_scenario(gains=tmp_path / name, units="linear")
        np.testing.assert_allclose(scenario.gains, linear, rtol=1e-12)
        assert (scenario.users, scenario.channels) == (2, 3)


@pytest.mark.parametrize("name", ["two.npz", "two.mat"])
def test_several_arrays_need_a_choice(tmp_path, name):
    arrays = {"uplink": DB, "downlink": DB - 10}
    np.savez(tmp_path / "two.npz", **arrays)
    savemat(tmp_path / "two.mat", arrays)
    with pytest.raises(InputError, match="several arrays: uplink, downlink"):
        as_array(tmp_path / name)
    np.testing.assert_equal(as_array(tmp_path / name, "downlink")[0], DB - 10)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat"])
@pytest.mark.parametrize("contents", [b"", b"plain text " * 30])
def test_damaged_binary_files(tmp_path, name, contents):
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, contents, name)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez_compressed)])
def test_no_flipped_bit_escapes_as_another_error(tmp_path, name, save):
    save(tmp_path / name, DB)
    whole, refused = (tmp_path / name).read_bytes(), 0
    for position in range(len(whole)):
        try:
            read(tmp_path, whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :], name)
        except InputError:
            refused += 1
    assert refused > 50


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(InputError, match="pickled"):
        as_array(tmp_path / "a.npy")


def test_an_oversized_array_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="memory limit of 4 GB"):
            as_array(tmp_path / name)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gains": DB, "units": "linear"}, "user 0, channel 0.*negative"),
        ({"gains": DB}, "--units"),
        ({"gains": DB * 1j, "units": "db"}, "complex"),
        ({"gains": DB[0], "units": "db"}, "shape"),
        ({"gains": DB, "units": "db", "users": 5}, "have 2 users"),
        ({"units": "db"}, "Give gains or cross_gains too"),
    ],
)
def test_bad_gains(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**settings)


def test_path_losses_given_as_gains_draw_a_warning():
    with pytest.warns(ScenarioWarning, match="negate"):
        make_scenario(gains=-DB, units="db")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_file_finds_its_gains_beside_it(tmp_path, encoding):
    (tmp_path / "g.csv").write_text(CLEAN)
    text = 'Task = "GEE-16"\r\nSLOTS = 5\r\ngains = "g.csv"\r\nunits = "dB"\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert make_scenario(tmp_path / "s.toml") == make_scenario("gee-16", slots=5, gains=DB, units="db")
