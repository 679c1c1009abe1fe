import dataclasses
import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import PAGES, ROOT
from scipy import stats

import eeca_gym
from eeca_gym import TASKS, evaluate
from eeca_gym.policies.catalogue import POLICIES, RANKING_FILE

TASK_PAGES = sorted(ROOT.glob("docs/tasks/*.md"))
# Blocks marked "console" install the project or take minutes, and are not run.
# Those marked "py" need BenchMARL, whose tests run them.
RUNNERS = {"python": [sys.executable, "-c"], "sh": ["bash", "-e", "-c"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in RUNNERS if blocks(page, language)],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_examples_run(page, language, tmp_path):
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [*RUNNERS[language], "\n".join(blocks(page, language))]
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
def test_the_study_goes_from_nodes_to_every_file_that_it_promises(tmp_path):
    """This runs the page's own commands, with smaller budgets."""
    page = ROOT / "docs/study.md"
    _, *long_commands = blocks(page, "console")
    script = "\n".join([*blocks(page, "sh"), *long_commands]).replace(
        "--task flats.toml", "--task flats.toml --slots 8"
    )
    budgets = {"train": "--steps 20000", "tune": "--trials 2", "benchmark": "--episodes 20 --workers 1"}
    budgets |= {"sweep": budgets["benchmark"]}
    for command, flags in budgets.items():
        script = script.replace(f"eeca-gym {command} ", f"eeca-gym {command} {flags} ")
    # One tuning is enough, since the two differ only in the protocol.
    script = re.sub(r"eeca-gym tune .* stake-reuse .*\n(.*\n)", r"\1cp dcf.json stake-reuse.json\n", script)
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        [*RUNNERS["sh"], script], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    for name in ("runs/table/table.tex", "runs/table/differences.tex", "runs/channels/sweep.tex"):
        assert "Ours &" in (tmp_path / name).read_text()
    assert (tmp_path / "flats.pdf").exists() and (tmp_path / "runs/channels/throughput_bps.pdf").exists()
    original, exported = re.findall(r"^(?:runs/flats|policy.onnx) +([\d.]+)", run.stdout, re.MULTILINE)
    assert float(exported) == pytest.approx(float(original), abs=1e-3)


def test_the_three_extensions_are_short_and_do_what_they_say():
    names = [{}, {}, {}]
    for block, defined in zip(blocks(ROOT / "docs/extending.md", "python"), names, strict=True):
        assert len(block.splitlines()) < 20
        exec(block, defined)
    protocol, fair, rician = names[0]["StayOrHop"], names[1]["fair"], names[2]["rician"]

    amplitudes = np.sqrt(rician(np.random.default_rng(0), 5000))
    assert stats.kstest(amplitudes, stats.rice(8**0.5, scale=0.1**0.5).cdf).pvalue > 0.001
    result = evaluate(protocol, episodes=1, fading=rician, reward=fair)
    assert 32 * result.reward == pytest.approx(np.log1p(32 * np.array(result.user_utility)).mean())
    assert result.score > evaluate("fast-matching", episodes=1, fading=rician).score


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_generated_tables_are_up_to_date(page):
    """Run `python docs/tables.py` to renew them."""
    assert runpy.run_path(ROOT / "docs/tables.py")["renewed"](page.read_text()) == page.read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
                assert anchor in anchors, (page, anchor)


def test_every_task_has_a_page_and_the_pages_have_the_same_headings():
    pages = [page.read_text() for page in TASK_PAGES]
    headings = ["Question", "Example", "Model", "Observation", "Action", "Reward", "Oracle"]
    headings += ["Baselines", "Limits"]
    assert all(re.findall(r"^## (.*)", page, re.MULTILINE) == headings for page in pages)
    assert all(any(f"`{task}`" in page.partition("\n## ")[0] for page in pages) for task in TASKS)


@pytest.mark.parametrize("task", TASKS)
def test_a_tasks_page_decodes_every_number_of_its_observation(task):
    """This reads the stored table as a user would, and compares it with a played episode."""
    (page,) = (text for text in map(Path.read_text, TASK_PAGES) if f"`{task}`" in text.partition("\n## ")[0])
    tabled, table = re.search(r"<!-- table: observation (.*?) -->(.*?)<!-- end -->", page, re.DOTALL).groups()
    column = [TASKS[each].channels for each in tabled.split()].index(TASKS[task].channels)
    env = eeca_gym.parallel_env(task)
    env.reset(seed=0)
    env.action_space("user_0").seed(0)
    steps = [env.step({agent: env.action_space("user_0").sample() for agent in env.agents}) for _ in range(8)]
    observations = np.array([[*step[0].values()] for step in steps])
    parts, covered = eeca_gym.split_observation(observations, env.scenario), []
    for row in table.strip().splitlines()[2:]:
        *spans, name, limits, meaning = row.strip("| ").split(" | ")
        first, *_, last = map(int, 2 * spans[column].split(" to "))
        values = observations[..., first : last + 1]
        assert np.array_equal(values.ravel(), parts[name.strip("`")].ravel()) and meaning.endswith("."), name
        low, high = map(float, limits.split()[::2])
        assert (
            np.isin(values, (low, high)).all()
            if " or " in limits
            else low <= values.min() <= values.max() <= high
        )
        covered += range(first, last + 1)
    assert covered == list(range(observations.shape[-1]))


def test_the_formulas_that_decode_an_observation_of_power_12_give_the_physical_values():
    """One link alone on its channel, at power level 7, so that its rate follows from its SNR."""
    env = eeca_gym.parallel_env("power-12")
    env.reset(seed=0)
    observations, rewards, *_ = env.step(
        {agent: [3, 0, 0, 0] for agent in env.agents} | {"user_0": [1, 4, 0, 7]}
    )
    observed = observations["user_0"].astype(float)
    below_maximum_db = 42 * (1 - observed[47])
    sinr_db = min(120 * observed[39 + 1] - 20 - below_maximum_db, 30)
    assert below_maximum_db == pytest.approx(21, abs=1e-4) and observed[12 + 1] == 0.75
    assert 9.97 * observed[48] == pytest.approx(np.log2(1 + 10 ** (sinr_db / 10)), rel=1e-3)
    assert rewards["user_0"] == pytest.approx(observed[48] * 1e-3 / (0.1 * 10**-2.1 + 1e-3), rel=1e-5)


@pytest.mark.parametrize("name", POLICIES)
def test_each_policy_has_a_section_whose_formulas_use_the_symbols_of_its_settings(name):
    pages = [page.read_text() for page in (ROOT / "docs/protocols.md", *ROOT.glob("docs/protocols/*.md"))]
    (page,) = (text for text in pages if f"## `{name}`\n" in text)
    settings = [spec for spec in dataclasses.fields(POLICIES[name]) if spec.init]
    assert (f"<!-- table: policy {name} -->" in page) == bool(settings)
    prose = re.sub(r"<!-- table:.*?<!-- end -->", "", "".join(pages), flags=re.DOTALL)
    assert [spec.name for spec in settings if spec.metadata.get("symbol", "") not in prose] == []


def test_the_leaderboards_tables_are_those_of_its_stored_results():
    leaderboard = runpy.run_path(ROOT / "baselines/leaderboard.py")
    for page in leaderboard["PAGES"]:
        assert "| unknown-16 |" in page.read_text() and leaderboard["published"](page) == page.read_text()
    assert leaderboard["Results"](leaderboard["RESULTS"]).ranking() == RANKING_FILE.read_text()


def test_the_api_reference_has_every_public_name():
    documented = set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    benchmarl = re.search(r"__all__ = (.*)", (ROOT / "eeca_gym/learning/benchmarl.py").read_text())
    public = {
        "eeca_gym": {*eeca_gym.__all__, "theory"} - {"__version__"},
        "eeca_gym.learning": eeca_gym.learning.__all__,
        "eeca_gym.learning.benchmarl": json.loads(benchmarl[1]),
    }
    assert documented == {f"{module}.{name}" for module, names in public.items() for name in names}


def test_the_readmes_published_figures_are_those_of_their_page():
    pairs = re.findall(r"\| ([\d.]+ ± [\d.]+) \| ([\d.]+ ± [\d.]+) \|", (ROOT / "README.md").read_text())
    page = (ROOT / "docs/published.md").read_text()
    assert len(pairs) == 4 and all(f"| {ours} | {theirs} |" in page for theirs, ours in pairs)


def test_the_published_margins_are_95_percent_and_marked_as_our_estimates():
    """One standard error is about 0.15 for Nasir and Guo, and 0.85 for Shen et al."""
    for page in (ROOT / "README.md", ROOT / "docs/published.md"):
        assert all(text in page.read_text() for text in ("4.57 ± 0.29", "200.16 ± 1.66", "our estimates"))
    assert all(text in page.read_text() for text in ("12 million", "25,000 layouts", "400,000"))


def test_the_sionna_example_traces_as_munich_was_traced():
    (example,) = blocks(ROOT / "docs/own-network.md", "python3")
    traced = re.findall(r'"(\w+action)": (\w+)', (ROOT / "baselines/trace_munich.py").read_text())[:2]
    assert traced == [("refraction", "False"), ("diffraction", "True")]
    assert all(f"{effect}={on}" in example for effect, on in traced)
