"""Labels, LaTeX tables, differences from the best baseline, and still pictures."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import ROOT, csv_rows
from PIL import Image

from eeca_gym import Action, InputError, Policy, ScenarioWarning, evaluate, sweep
from eeca_gym.policies.specs import split_label

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
SMALL = "--users", 3, "--channels", 2, "--slots", 6
QUICK = "--episodes", 20, "--workers", 1
AWKWARD = r"[R&D_1 100% $x$ #2 {\bf} ~^<|>" + "\u03b5-\u03bc\u0394\u00e9"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Ours=runs/first", ("Ours", "runs/first")),
        ("CSMA/CA = aloha:p=0.1", ("CSMA/CA", "aloha:p=0.1")),
        ("Half=2*aloha:p=0.1+dcf", ("Half", "2*aloha:p=0.1+dcf")),
        *((text, (text, text)) for text in ("aloha:p=0.1", "2*rate=1+dcf", "rate=1", "runs/rate=2", "dcf")),
    ],
)
def test_an_equals_sign_in_a_setting_or_a_path_makes_no_label(text, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("rate=1", "runs"):
        (tmp_path / folder).mkdir()
    assert split_label(text) == expected


def test_a_label_names_a_policy_in_evaluate_and_trace(cli):
    report = json.loads(cli("evaluate", "Mine=dcf", "dcf", *SMALL, "--episodes", 5, "--json").out)
    mine, plain = report["results"]
    assert (mine["policy"], mine["groups"][0]["policy"], mine["score"]) == ("Mine", "dcf", plain["score"])
    assert "Mine" in cli("trace", "Mine=dcf", *SMALL, "--episodes", 1).out.splitlines()[1]
    assert "lacks a label or a policy" in cli("evaluate", "Mine=", code=2).err


def test_a_trace_names_the_member_of_a_mix_that_has_no_label(cli, tmp_path):
    cli("trace", "3*dcf", *SMALL, "--episodes", 1, "--out", tmp_path / "trace.csv")
    assert {row["policy"] for row in csv_rows(tmp_path / "trace.csv")} == {"dcf"}


class ByRow(Policy):
    """This policy uses its rows' numbers, so it is not distributed."""

    def act(self, view):
        return Action(np.arange(view.rows) % view.users % view.channels, view.random())


@pytest.mark.lengthy
def test_a_benchmark_compares_each_entry_with_the_best_baseline(tmp_path, cli):
    entries = f"Ours={ROOT}/tests/formats/v2/lean-ppo", f"Cheat={__name__}:ByRow", "random", "Auction=auction"
    text = cli("benchmark", *entries, "hungarian", "--task", "ee-16", *SMALL, *QUICK, "--out", tmp_path).out
    table = text[text.index("| policy | best baseline |") :].split("\n\n")[0]
    rows = {row[0]: row[1:] for row in (line.strip("| ").split(" | ") for line in table.splitlines()[2:])}
    assert {row[0] for row in rows.values()} == {"Auction"}
    verdicts = {"Ours": "yes", "Cheat": "no", "random": "yes", "Auction": "yes", "hungarian": "no"}
    assert {name: row[-1] for name, row in rows.items()} == verdicts
    random, auction = (
        evaluate(name, episodes=20, users=3, channels=2, slots=6) for name in ("random", "auction")
    )
    assert float(rows["random"][1]) == pytest.approx(random.score - auction.score, abs=5e-5)
    assert f"random & Auction & $-${rows['random'][1][1:]}" in (tmp_path / "differences.tex").read_text()
    refused = cli("benchmark", "dcf=random", "--baselines", "--out", tmp_path / "b", code=2)
    assert "also the name of a baseline" in refused.err


@pytest.mark.lengthy
def test_a_sweep_writes_the_chosen_metrics_as_latex(tmp_path, cli):
    command = (
        "sweep",
        f"{AWKWARD}=dcf",
        "random",
        "--vary",
        "users=2,3",
        "--slots",
        6,
        *QUICK,
        "--out",
        tmp_path,
    )
    assert "Did you mean 'throughput_bps'" in cli(*command, "--metric", "throughput", code=2).err
    assert "fairness" not in cli(*command, "--metric", "throughput_bps,score").out
    latex = (tmp_path / "sweep.tex").read_text()
    header, *body = (line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if " & " in line)
    assert header == ["users", "policy", "throughput (Mbit/s)", "score"] and "{llrr}" in latex
    for cells, row in zip(body, csv_rows(tmp_path / "sweep.csv"), strict=True):
        mean, low, high = (float(row[f"throughput_bps{end}"]) / 1e6 for end in ("", "_low", "_high"))
        assert cells[2] == rf"{mean:.4f} $\pm$ {max(mean - low, high - mean):.4f}"
    assert body[0][1].startswith(r"{[}R\&D\_1 100\% \$x\$ \#2 \{\textbackslash{}bf\}")

    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\begin{document}\input{sweep.tex}\end{document}"
        subprocess.run(
            ["pdflatex", "-halt-on-error", document], cwd=tmp_path, check=True, capture_output=True
        )


def test_metrics_that_a_sweep_cannot_show_are_not_ignored(tmp_path):
    with pytest.raises(InputError, match="needs a folder"):
        sweep("dcf", vary={"users": [2]}, metrics=["score"])
    with pytest.warns(ScenarioWarning, match="Nothing in this sweep has the metric delivery_ratio"):
        sweep("dcf", vary={"users": [2]}, episodes=3, out=tmp_path, metrics="score,delivery_ratio", workers=1)


@pytest.mark.lengthy
def test_render_writes_one_slot_in_each_format(tmp_path, cli):
    def render(name, *flags, code=0):
        printed = cli("render", "Mine=dcf", *SMALL, *flags, "--out", tmp_path / name, code=code)
        return printed.err if code else (tmp_path / name).read_bytes()

    assert render("last.svg") == render("six.svg", "--slot", 6)
    assert b"Mine, slot 2" in render("two.svg", "--slot", 2)
    assert render("a.PDF").startswith(b"%PDF") and render("a.png", "--slot", 0)
    assert Image.open(tmp_path / "a.png").size == (960, 1280)
    assert "from 0 to 6" in render("b.png", "--slot", 7, code=2)
    assert "A GIF shows every slot" in render("b.gif", "--slot", 1, code=2)
    assert "needs radios with heights" in render("b.png", "--floor-height", 3, code=2)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("flags", "floors"),
    [([], []), (["--path-loss", "tgax-residential"], ["0", "2"]), (["--floor-height", 4], ["0", "1"])],
)
def test_render_draws_floors_apart(tmp_path, cli, flags, floors):
    (tmp_path / "nodes.csv").write_text("id,x,y,z\na,1,1,2.5\nb,8,8,1\nc,1,1,7.5\nd,8,8,7\n")
    network = (
        "--task",
        "spatial-12",
        "--positions",
        tmp_path / "nodes.csv",
        "--links",
        "a:b,c:d",
        "--slots",
        2,
    )
    cli("render", "dcf", *network, *flags, "--out", tmp_path / "a.svg")
    assert re.findall(r"floor (\d)", (tmp_path / "a.svg").read_text()) == floors
