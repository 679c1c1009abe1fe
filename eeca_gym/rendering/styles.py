"""The colours and markers that the panels of a picture share."""

from typing import Any

from matplotlib import colormaps

from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, WON

OUTCOME_STYLES = {
    WON: {"label": "holds", "marker": "o", "c": "#00C853"},
    DEFERRED: {"label": "contends", "marker": "^", "c": "#FFB300"},
    COLLIDED: {"label": "collides", "marker": "X", "c": "#E53935"},
}
SILENT_STYLE = {"label": "silent", "marker": "s", "c": "white"}
# These colours are chosen to differ from the green, amber and red of the outcomes.
CHANNEL_COLOURS = ("#0072B2", "#AA3377", "#8C510A", "#44AA99")
MOST_USERS_WITH_TEXT = 32  # With more users, there is no room for a number beside each one.


def channel_palette(channels: int) -> list[Any]:
    """Return a colour for each channel."""
    if channels <= len(CHANNEL_COLOURS):
        return list(CHANNEL_COLOURS[:channels])
    return [colormaps["turbo"](channel / channels) for channel in range(channels)]
