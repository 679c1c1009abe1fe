"""Drawing the side panels of a picture. Each one shows one detail of a frame, with a row for each user."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from eeca_gym._internal.compiled import Array
from eeca_gym.rendering.frame import Frame
from eeca_gym.rendering.styles import MOST_USERS_WITH_TEXT, OUTCOME_STYLES, channel_palette
from eeca_gym.simulation.mac.tones import COLLIDED, WON

_DELIVERED_COLOUR = OUTCOME_STYLES[WON]["c"]
_LOST_COLOUR = OUTCOME_STYLES[COLLIDED]["c"]
_WAITING_COLOUR = "#455A64"
_BAR_COLOUR = "#5C6BC0"
_HARVEST_COLOUR = "#FFD600"
_SMALLEST_SCALE = 4  # The axis of the ages or of the total utilities reaches at least this far.


def draw_side_panel(axes: Any, frame: Frame, detail: str) -> None:
    """Draw the panel for one of the names in `frame.details`."""
    _PANELS[detail](axes, frame)
    axes.set(yticks=[], ylim=(len(frame.utility) - 0.5, -0.5))


def _shade_sleepers(axes: Any, frame: Frame, columns: int) -> None:
    """Make the rows of sleeping users grey, in the columns that are centred on 0, 1, 2 and so on."""
    brightness = np.where(frame.awake, 1, 0.88)[:, None].repeat(columns, axis=1)
    axes.imshow(brightness, cmap="gray", vmin=0, vmax=1, aspect="auto")


def _draw_batteries(axes: Any, frame: Frame) -> None:
    """Draw each user's charge as a bar, and this slot's harvest as a thinner bar on top of it."""
    assert frame.batteries
    charge, harvest = frame.batteries
    users = np.arange(len(charge))
    _shade_sleepers(axes, frame, 2)
    axes.barh(users, charge, height=0.7, color=_BAR_COLOUR)
    axes.barh(users, harvest, height=0.35, color=_HARVEST_COLOUR)
    axes.set_xlim(0, 1)
    axes.set_xticks([0, 0.5, 1], ["0", "half", "full"])
    axes.set_xlabel("battery\n\nblue: charge\nyellow: harvest\ngrey row: asleep", size="small")


def _draw_queues(axes: Any, frame: Frame) -> None:
    """Draw a square for each waiting packet. Older packets are further right.

    A packet is green if it was delivered, and red if it expires or is discarded.
    """
    assert frame.queues
    packets, delivered, discarded, deadline = frame.queues
    users, ages = packets.shape
    _shade_sleepers(axes, frame, ages)
    user, age = np.nonzero(packets)
    is_lost = (age == deadline[user] - 1) | discarded[user, age]
    colours = np.select([delivered[user, age], is_lost], [_DELIVERED_COLOUR, _LOST_COLOUR], _WAITING_COLOUR)
    axes.scatter(age, user, s=np.clip(min(65 / ages, 150 / users) ** 2, 1, 50), c=colours, marker="s")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_xlim(-0.5, ages - 0.5)
    red = "expires" if frame.ages is None else "dropped"
    axes.set_xlabel(f"age of packets\n\ngreen: delivered\nred: {red}\ngrey row: asleep", size="small")


def _draw_powers(axes: Any, frame: Frame) -> None:
    """Draw each sender's power in dBm as a bar in the colour of its channel, and print its rate beside it."""
    assert frame.powers
    users, channels = frame.utility.shape
    power_w, rate, lowest_w, highest_w = frame.powers
    # The bars start 6 dB below the lowest power level, so that a bar at that level can still be seen.
    low_dbm, high_dbm = _to_dbm([lowest_w, highest_w]) - (6, 0)
    span_db = high_dbm - low_dbm
    senders = np.flatnonzero(power_w)
    palette = channel_palette(channels)
    lengths = np.maximum(_to_dbm(power_w[senders]) - low_dbm, 0.5)
    axes.barh(senders, lengths, left=low_dbm, color=[palette[channel] for channel in frame.channel[senders]])
    if users <= MOST_USERS_WITH_TEXT:
        for user in senders:
            label = f"{rate[user]:.1f}"
            axes.text(high_dbm + span_db / 4, user, label, size="x-small", ha="right", va="center")
    axes.set_xlim(low_dbm, high_dbm + span_db * 0.28)
    axes.set_xlabel("each user's dBm,\nand its bit/s/Hz", size="small")


def _to_dbm(power_w: Any) -> Array:
    return 10 * np.log10(power_w) + 30


def _draw_ages(axes: Any, frame: Frame) -> None:
    """Draw the age of each present user as a bar, which is green if the user delivered in this slot."""
    assert frame.ages is not None
    present = np.flatnonzero(~frame.absent)  # The ages of absent users do not count towards the cost.
    colours = [_DELIVERED_COLOUR if frame.served[user] else _BAR_COLOUR for user in present]
    _draw_numbered_bars(axes, frame.ages, present, colours, decimals=0)
    axes.set_xlabel("age of information\nin slots\n\ngreen: delivers now", size="small")


def _draw_total_utility(axes: Any, frame: Frame) -> None:
    """Draw each user's total utility as a bar, which points left if the total is negative."""
    assert frame.total_utility is not None
    users = np.flatnonzero(~frame.absent | (frame.total_utility != 0))  # The others may never take part.
    _draw_numbered_bars(axes, frame.total_utility, users, [_BAR_COLOUR], decimals=1)
    axes.set_xlabel("total utility so far", size="small")


def _draw_numbered_bars(
    axes: Any, values: Array, users: Array, colours: Sequence[str], decimals: int
) -> None:
    """Draw a bar for each of the given users, and print its value on the right. `values` is (all users,)."""
    axes.barh(users, values[users], height=0.7, color=colours)
    # The scale grows by doubling, so that it seldom moves during an animation.
    highest = 2 ** np.ceil(np.log2(values[users].max(initial=_SMALLEST_SCALE)))
    lowest = np.floor(values[users].min(initial=0))
    span = highest - lowest
    if len(values) <= MOST_USERS_WITH_TEXT:
        for user in users:
            label = f"{values[user]:.{decimals}f}"
            axes.text(highest + span * 0.36, user, label, size="x-small", ha="right", va="center")
    axes.set_xlim(lowest, highest + span * 0.4)
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=True, prune="upper"))


_PANELS = {
    "batteries": _draw_batteries,
    "queues": _draw_queues,
    "powers": _draw_powers,
    "ages": _draw_ages,
    "total_utility": _draw_total_utility,
}
