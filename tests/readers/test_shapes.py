"""Files whose axes may not be what they seem."""

import re

import numpy as np
import pytest
from scipy.io import savemat

from eeca_gym import InputError, ScenarioWarning, evaluate, make_scenario, solve
from eeca_gym.readers.checks import dominant_diagonal
from eeca_gym.readers.scenarios import portable_task

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
STATES = np.random.default_rng(0).random((90, 4)).round(2)


def table(tmp_path, corner):
    head = [f"{corner},ch1,ch2,ch3,ch4"] if corner else []
    rows = [",".join(map(str, [n] * bool(corner) + row)) for n, row in enumerate(STATES.tolist())]
    (tmp_path / "a.csv").write_text("\n".join(head + rows))
    return tmp_path / "a.csv"


@pytest.mark.parametrize("corner", ["index", "", None])
def test_far_more_unlabelled_users_than_channels_may_be_a_trace_to_share(corner, tmp_path):
    source = STATES if corner is None else table(tmp_path, corner)
    with pytest.warns(ScenarioWarning, match="90 users on 4 channels.*--axes snapshots,channels"):
        make_scenario(utility=source)
    assert make_scenario(utility=source, axes="users,channels").users == 90
    shared = make_scenario(utility=source, axes="snapshots,channels", users=3)
    assert shared.utility.tolist() == [[row] * 3 for row in STATES.tolist()]
    with pytest.raises(InputError, match="memory"):
        make_scenario(utility=source, axes="snapshots,channels", users=10**8)


def test_many_labelled_users_and_tall_assignments_are_no_surprise(tmp_path):
    assert make_scenario(utility=table(tmp_path, "user")).users == 90
    assert (solve(table(tmp_path, "index"), "hungarian").assignment >= 0).sum() == 4


@pytest.mark.parametrize(("order", "axes"), [((0, 1, 2), "0 and 1"), ((2, 0, 1), "1 and 2")])
def test_transmitters_and_receivers_are_noticed(order, axes):
    gains = np.random.default_rng(0).normal(-120, 8, (6, 6, 3)) + 18 * np.eye(6)[..., None]
    with pytest.warns(ScenarioWarning, match=f"diagonal of axes {axes}"):
        make_scenario(gains=gains.transpose(order), units="db")
    confirmed = make_scenario(gains=gains.transpose(order), units="db", axes="snapshots,users,channels")
    assert make_scenario(portable_task(confirmed)) == confirmed


def test_a_ray_tracers_links_are_noticed(data):
    with pytest.warns(ScenarioWarning, match=r"shape \(24, 24, 3\), the diagonal of axes 0 and 1"):
        make_scenario(gains=data / "munich24.npz", array="cfr")


@pytest.mark.parametrize("size", [3, 4, 8])
def test_fading_alone_seldom_has_a_dominant_diagonal(size):
    rng = np.random.default_rng(size)
    draws = (rng.exponential(size=(size, size)) * 1e3 ** rng.random((size, 1)) for _ in range(2000))
    assert sum(dominant_diagonal(gains) is not None for gains in draws) <= 2


@pytest.mark.parametrize("kind", ["npy", "mat", "memory"])
def test_axes_of_length_one_are_dropped(kind, tmp_path):
    gains = np.random.default_rng(0).exponential(1e-10, (8, 4, 6))
    source = spread = gains.reshape(8, 4, 1, 1, 1, 1, 6)
    if kind != "memory":
        source = tmp_path / f"a.{kind}"
        np.save(source, spread) if kind == "npy" else savemat(source, {"H": spread})
    assert np.array_equal(make_scenario(gains=source, units="linear").gains, gains)
    turned = make_scenario(gains=source, units="linear", axes="users,channels,snapshots")
    assert np.array_equal(turned.gains, gains.transpose(2, 0, 1))
    with pytest.raises(InputError, match=r"shape \(8, 4, 2, 3\).*pick one entry or average"):
        make_scenario(gains=gains.reshape(8, 4, 1, 2, 3), units="linear")


@pytest.mark.parametrize("units", [",-,-", "-,-,-", "---,---,---", ",[-],[-]", ",\u2013,\u2013", "-,dB,-"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
def test_dashes_for_units_are_skipped(units, order, tmp_path):
    rows = [line.split(",") for line in ("user,ch1,ch2", units, "a,-100,-110", "b,-120,-90")]
    (tmp_path / "a.csv").write_text("\n".join(",".join(row[c] for c in order) for row in rows), "utf-8")
    gains = make_scenario(gains=tmp_path / "a.csv", units="db").gains
    assert 10 * np.log10(gains[0]) == pytest.approx(np.array([[-100, -110], [-120, -90]]))


@pytest.mark.parametrize("text", ["user,ch1,ch2\nx,-,-\ny,-100,-110\n", "ch1,ch2\n-,-\n-100,-110\n"])
def test_a_user_of_dashes_is_not_units(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert make_scenario(gains=tmp_path / "a.csv", units="db", missing="outage").users == 2


def test_the_advice_on_unscaled_gains_scales_them(tmp_path):
    np.save(tmp_path / "a.npy", fades := np.random.default_rng(0).exponential(size=(40, 4, 6)))
    with pytest.warns(ScenarioWarning, match="--set noise_figure_db=") as caught:
        make_scenario(gains=tmp_path / "a.npy", units="linear")
    loss = int(re.search(r"noise_figure_db=(\d+)", str(caught[0].message))[1])
    followed = evaluate("greedy", gains=tmp_path / "a.npy", units="linear", noise_figure_db=loss, episodes=40)
    scaled = evaluate("greedy", gains=fades / 10 ** (loss / 10), units="linear", episodes=40)
    assert (followed.score, followed.power_w) == pytest.approx((scaled.score, scaled.power_w))
