import itertools

from matplotlib.figure import Figure

from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.storage.plots import line_styles


def test_no_two_lines_share_colour_and_marker_and_up_to_21_differ_in_grey():
    styles = list(line_styles(POLICIES).values())
    assert len({(style["color"], style["marker"]) for style in styles}) == len(POLICIES)
    assert len({(style["linestyle"], style["marker"]) for style in styles[:21]}) == 21


def test_each_line_of_a_plot_has_its_own_colour_and_no_legend_covers_one(cli, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    small = "--users", 3, "--channels", 3, "--slots", 4
    cli("train", *small, "--steps", 6000, "--out", tmp_path / "run")
    policies = "optimum", tmp_path / "run", "soft-auction", "timer-auction", "greedy", "stable-matching"
    cli("evaluate", *policies, *small, "--episodes", 2, "--plot", tmp_path / "a.png")

    panels = [axes for axes in itertools.chain(*(figure.axes for figure in figures)) if axes.get_legend()]
    assert len(panels) == 2
    for axes in panels:
        axes.figure.draw_without_rendering()
        assert len({line.get_color() for line in axes.lines}) == len(axes.lines) == 6
        assert not axes.get_legend().get_window_extent().overlaps(axes.get_window_extent())
