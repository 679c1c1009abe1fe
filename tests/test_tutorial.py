import re

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def scores(notebook):
    printed = "".join(output.get("text", "") for output in outputs(notebook))
    return {name: float(score) for name, score in re.findall(r"^(\S+) +(\S+)  \(95%", printed, re.MULTILINE)}


@pytest.mark.slow
def test_the_tutorial_runs_and_its_saved_outputs_are_current(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    saved, fresh = (nbformat.read(ROOT / "docs/tutorial.ipynb", 4) for _ in range(2))
    NotebookClient(fresh, timeout=600).execute(cwd=tmp_path)

    assert pictures(fresh) == pictures(saved) == 5
    assert not [output.text for output in outputs(fresh) if output.get("name") == "stderr"]
    now, then = scores(fresh), scores(saved)
    # Another processor's rounding sends a training run elsewhere.
    assert abs(now.pop("learned") - then.pop("learned")) < 0.05
    assert now == then and now["stake-reuse"] > now["mine"] > now["dcf"]
