"""Traces of the channels that primary users hold, from files of several kinds."""

import numpy as np
import pandas
import pytest

from eeca_gym import InputError, ScenarioWarning, make_scenario

BUSY = [[True, False], [False, False], [True, True]]
SMALL = {"users": 2, "channels": 2, "slots": 3}


@pytest.mark.parametrize(
    "text",
    [
        "1,0\n0,0\n1,1\n",
        "a,b\ntrue,false\nFALSE,False\nTrue,TRUE\n",
        "Occupancy\n\nSlot;Channel 0;Channel 1\n2;1;1\n0;1;0\n\n1;0;0\n",
        "time\tlow\thigh\n0.000\t1.0\t0.0\n0.001\t0.0\t0.0\n0.002\t1.0\t1.0\n",
        "time,a,b\n2026-01-03,1,1\n2026-01-01,1,0\n2026-01-02,0,0\n",
    ],
)
def test_a_table_is_read_in_the_order_of_its_slots(tmp_path, text):
    (tmp_path / "busy.csv").write_text(text)
    assert make_scenario(SMALL, outside=tmp_path / "busy.csv").outside.tolist() == BUSY


def test_arrays_data_frames_and_scenario_files_give_the_same_trace(tmp_path):
    np.save(tmp_path / "busy.npy", BUSY)
    settings = "".join(f"{name} = {value}\n" for name, value in SMALL.items())
    (tmp_path / "busy.toml").write_text(f'{settings}outside = "busy.npy"\n')
    expected = make_scenario(SMALL, outside=BUSY)
    assert make_scenario(SMALL, outside=pandas.DataFrame(BUSY, columns=["a", "b"])) == expected
    assert make_scenario(tmp_path / "busy.toml") == expected != make_scenario(SMALL, outside=BUSY[::-1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,0\n1,\n0,1\n", "nan at slot 1, channel 1"),
        ("a,b\n1,0\n0,-82\n0,1\n", "-82.0 at slot 1, channel 1"),
        ("1,0,1\n0,0,1\n", "3 columns for 2 channels.*transpose it"),
        ("slot,a,b\nabout 0,1,0\n1,0,1\n2,0,0\n", "'about 0' among numbers"),
        ("slot,a,b\n0,1,0\ninf,0,1\n2,0,0\n", "'inf' among numbers"),
        ("a,b\n1,0\n0,1\n", "has 2 rows, but an episode has 3 slots"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(tmp_path, text, message):
    (tmp_path / "busy.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        make_scenario(SMALL, outside=tmp_path / "busy.csv")


def test_a_header_of_numbers_that_passes_for_a_row_gives_a_warning(tmp_path):
    pandas.DataFrame(np.array(BUSY, int)).to_csv(tmp_path / "busy.csv", index=False)
    with pytest.warns(ScenarioWarning, match="If it is a header, remove it"):
        make_scenario(SMALL, outside=tmp_path / "busy.csv")
