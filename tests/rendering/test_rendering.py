import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from PIL import Image

import eeca_gym


def contended(render_mode):
    env = eeca_gym.parallel_env(users=4, channels=2, minislots=4, render_mode=render_mode)
    env.reset(seed=0)
    before = env.render()
    env.step({"user_0": [0, 0, 0], "user_1": [0, 9, 0], "user_2": [1, 5, 0], "user_3": [1, 5, 0]})
    return before, env.render()


def test_text_shows_who_holds_contends_and_collides():
    rows = contended("ansi")[1].splitlines()[2:]
    assert [next(mark for mark in "HcX" if f"m{mark}" in row) for row in rows] == ["H", "c", "X", "X"]


@pytest.mark.parametrize("rgb", [(0x00, 0xC8, 0x53), (0xFF, 0xB3, 0x00), (0xE5, 0x39, 0x35)])
def test_the_picture_gains_a_marker_for_each_outcome(rgb):
    before, after = contended("rgb_array")
    assert after.dtype == np.uint8 and after.shape == before.shape
    assert (after == rgb).all(axis=2).sum() > (before == rgb).all(axis=2).sum()


def test_human_mode_prints_when_there_is_no_screen(capsys):
    assert contended("human") == (None, None)
    assert "slot 1/32" in capsys.readouterr().out


def test_the_gif_has_a_frame_per_slot_and_is_never_overwritten(cli, tmp_path):
    command = ["render", "auction", "greedy", "--slots", 3, "--out", tmp_path / "a.gif"]
    cli(*command)
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.size) == (3, (768, 512))
    assert "already exists" in cli(*command, code=2).err


@pytest.mark.lengthy
def test_human_mode_shows_one_changing_picture_in_a_notebook():
    cell = """
import eeca_gym
env = eeca_gym.parallel_env(users=2, render_mode="human")
env.reset(seed=0)
"""
    steps = "for _ in range(2): env.step({agent: [0, 0, 0] for agent in env.agents})"
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code) for code in (cell + "pass", steps)]
    )
    NotebookClient(notebook, timeout=120).execute()
    shown = [[out for out in each.outputs if out.get("name") != "stderr"] for each in notebook.cells]
    (before,), (after,) = ([output["data"]["image/png"] for output in outputs] for outputs in shown)
    assert before != after


@pytest.mark.lengthy
def test_the_gif_shows_the_episode_and_seed_asked_for(cli, tmp_path):
    for name, flags in {"a": [], "b": ["--episode", 0], "c": ["--episode", 1], "d": ["--seed", 1]}.items():
        cli("render", "greedy", "--slots", 1, "--out", tmp_path / f"{name}.gif", *flags)
    first, *rest = (file.read_bytes() for file in sorted(tmp_path.iterdir()))
    assert [each == first for each in rest] == [True, False, False]


def after_one_slot(render_mode, **settings):
    env = eeca_gym.parallel_env(users=2, render_mode=render_mode, **settings)
    env.reset(seed=0)
    before = env.render()
    env.step({"user_0": [1, 0, 0], "user_1": [env.scenario.channels, 0, 0]})
    return before, env.render()


def pixels(picture, rgb):
    return (picture == rgb).all(axis=2).sum()


def test_the_map_draws_a_link_in_the_colour_of_its_channel():
    before, after = after_one_slot("rgb_array", task="spatial-12")
    used, unused = (0xAA, 0x33, 0x77), (0x8C, 0x51, 0x0A)
    assert pixels(after, used) > pixels(before, used) and pixels(after, unused) == pixels(before, unused)
    assert "0.000 mW  silent" in after_one_slot("ansi", task="spatial-12")[1]


@pytest.mark.parametrize("task", ["traffic-16", "spatial-12"])
def test_the_queues_show_what_waits_and_what_is_delivered(task):
    settings = {"task": task, "traffic": "packets", "arrival_probability": 1}
    before, after = after_one_slot("rgb_array", **settings)
    assert 0 < pixels(after, (0x45, 0x5A, 0x64)) < pixels(before, (0x45, 0x5A, 0x64))
    sender, sleeper = after_one_slot("ansi", **settings)[1].splitlines()[2:]
    assert "[D.......]" in sender and "[O.......] asleep" in sleeper


@pytest.mark.parametrize("task", ["unknown-16", "spatial-48", "traffic-16"])
def test_an_open_task_renders_as_a_gif(cli, tmp_path, task):
    cli("render", "optimum", "stable-matching", "--task", task, "--slots", 2, "--out", tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 2


@pytest.mark.parametrize("medium", ["shared", "spatial"])
def test_chosen_powers_and_their_rates_are_shown(medium):
    def shown(mode, level):
        env = eeca_gym.parallel_env("power-12", users=1, medium=medium, objective="rate", render_mode=mode)
        env.reset(seed=0)
        reward = env.step({"user_0": [0, 0, 0, level]})[1]["user_0"]
        return env.render(), reward

    text, reward = shown("ansi", 4)
    assert f"0.100 mW  {reward * np.log2(1001):5.2f} bit/s/Hz" in text
    quiet, loud = (shown("rgb_array", level)[0][50:280, 270:370] for level in (4, 14))
    assert (loud == (0, 114, 178)).all(axis=2).sum() > 2 * (quiet == (0, 114, 178)).all(axis=2).sum() > 0


def test_given_utilities_are_shown_though_they_have_no_powers():
    env = eeca_gym.parallel_env(utility=np.eye(2), render_mode="ansi")
    env.reset(seed=0)
    env.step({"user_0": [0, 0, 0], "user_1": [1, 0, 0]})
    assert "efficiency against the oracle: 1.00" in env.render() and "mW" not in env.render()
