"""Traces of harvested power, from files of several kinds."""

import numpy as np
import pandas
import pytest

from eeca_gym import InputError, make_scenario, trace

WATTS = np.array([[0.001, 0.0], [0.0025, 0.004], [0.0, 0.0005]])
SMALL = {"users": 2, "channels": 1, "slots": 3, "battery_j": 1e-3}


@pytest.mark.parametrize(
    "text",
    [
        "0.001,0\n0.0025,0.004\n0,0.0005\n",
        "roof,window\n0.001,0\n0.0025,0.004\n0,0.0005\n",
        "Slot;Roof (mW);Window (mW)\n0;1;0\n1;2,5;4\n2;0;0,5\n",
        "Harvest in µW\n\ntime\troof\twindow\n0.002\t0\t500\n0\t1000\t0\n0.001\t2500\t4000\n",
        "roof,window,slot\n0.001,0,0\n0.0025,0.004,1\n0,0.0005,2\n",
        "slot,roof,window\n,mW,W\n0,1,0\n1,2.5,0.004\n\n2,0,0.0005\n",
    ],
)
def test_a_table_is_read_in_watts_and_in_the_order_of_its_slots(tmp_path, text):
    (tmp_path / "sun.csv").write_text(text)
    assert make_scenario(SMALL, harvest=tmp_path / "sun.csv").harvest == pytest.approx(WATTS)


def test_arrays_data_frames_and_scenario_files_give_the_same_trace(tmp_path):
    np.savez(tmp_path / "sun.npz", noon=WATTS, night=0 * WATTS)
    np.save(tmp_path / "sun.npy", WATTS)
    settings = "".join(f"{name} = {value}\n" for name, value in SMALL.items())
    (tmp_path / "sun.toml").write_text(f'{settings}harvest = "sun.npy"\n')
    expected = make_scenario(SMALL, harvest=WATTS.tolist())
    assert make_scenario(SMALL, harvest=tmp_path / "sun.npz", array="noon") == expected
    assert make_scenario(SMALL, harvest=pandas.DataFrame(WATTS, columns=["a", "b"])) == expected
    assert make_scenario(tmp_path / "sun.toml") == expected != make_scenario(SMALL, harvest=2 * WATTS)


def test_the_option_columns_leaves_out_other_columns(tmp_path):
    (tmp_path / "sun.csv").write_text("sky,n,a,b\nclear,0,0.001,0\nhazy,1,0.0025,0.004\ndark,2,0,0.0005\n")
    for columns in ("ignore=sky,slot=n", "value=a+b"):
        assert make_scenario(SMALL, harvest=tmp_path / "sun.csv", columns=columns).harvest == pytest.approx(
            WATTS
        )


def test_a_single_column_serves_every_user():
    rows = trace("random", SMALL, 1, harvest=[1e-3, 0, 2e-3])
    assert rows["harvest_j"] == pytest.approx(np.repeat([1e-6, 0, 2e-6], 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,\n4,5\n", "nan at slot 1, user 1"),
        ("a\n1\n2\nNaN\n", "nan at slot 2, user 0"),
        ("a,b\n1,2\n3,-1\n4,5\n", "-1.0 at slot 1, user 1"),
        ("a (dBm),b (dBm)\n-1,-2\n-3,-1\n-4,-5\n", "in dbm, which cannot be used"),
        ("a (mW),b\n1,2\n3,1\n4,5\n", "none for b"),
        ("slot,user,watts\n0,0,1\n0,1,1\n1,0,1\n1,1,2\n", "repeats a value in its column slot"),
        ("a,b,c\n1,2,3\n3,1,3\n4,5,3\n", "3 columns for 2 users"),
        ("a,b\n1,2\n3,1\n", "has 2 rows, but an episode has 3 slots"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(tmp_path, text, message):
    (tmp_path / "sun.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        make_scenario(SMALL, harvest=tmp_path / "sun.csv")
