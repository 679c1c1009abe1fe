"""Rendering a frame as text for a terminal.

The text has a heading, a legend, and then a line for each user. That line shows a character for each channel,
any details such as the position or the queue, and a timeline on which a mark stands at the user's backoff.
If the frame has a timeline of slots, a line for each channel follows, which shows who sent there.
"""

import numpy as np

from eeca_gym.rendering.frame import STRIP_SLOTS, Comparison, Frame, Queues, Senders, describe_legacy
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON

# The ANSI escape codes make the marks a green H, a yellow c and a red X.
_OUTCOME_MARKS = {WON: "\x1b[32mH\x1b[0m", DEFERRED: "\x1b[33mc\x1b[0m", COLLIDED: "\x1b[31mX\x1b[0m"}
_SHADES = " .:-=+*#%@"  # These characters stand for the utilities from 0 to 1.
_TIMELINE_WIDTH = 16  # A backoff of 1 moves the mark this many characters to the right.
_SCORE_NAMES = {
    Comparison.SAME_SLOT: "efficiency against the oracle",
    Comparison.AVERAGE_SLOT: "efficiency against the oracle's average slot",
    Comparison.AGE_BOUND: "bound on the cost, divided by the cost of the slot's ages",
}


def as_text(frame: Frame) -> str:
    """Return the frame as lines of text, with ANSI colours."""
    heading = f"slot {len(frame.efficiency)}/{frame.slots}"
    if frame.efficiency:
        recent = " ".join(f"{value:.2f}" for value in frame.efficiency[-8:])
        score_name = _SCORE_NAMES[Comparison.SAME_SLOT if frame.has_brief_labels else frame.comparison]
        heading += f"   {score_name}: {recent}"
    legend = "H holds, c contends, X collides, o primary user; denser is more utility"
    if frame.queues:
        legend += "; queues have their oldest packet on the right: O waits, D is delivered"
        if frame.ages is not None:
            legend += ", x is discarded"
    if frame.batteries:
        legend += "; the charge includes this slot's harvest, and both are shares of the capacity"
    user_lines = [_user_line(frame, user) for user in range(len(frame.utility))]
    return "\n".join([heading, legend, *user_lines, *_timeline_lines(frame)]) + "\n"


def _timeline_lines(frame: Frame) -> list[str]:
    """Return a heading and a line for each channel that show the latest slots, if the frame has them."""
    if not frame.timeline:
        return []
    shown = frame.timeline[-STRIP_SLOTS:]
    users, channels = frame.utility.shape
    width = len(str(users - 1))
    lines = [
        f"slots {shown[0].slot} to {shown[-1].slot}: a number is the user that delivered, + is several, "
        f"X collided, o primary user, . idle.{describe_legacy(frame)}"
    ]
    for channel in range(channels):
        cells = (_timeline_cell(senders, channel).rjust(width) for senders in shown)
        lines.append(f"channel {channel:>3} |{' '.join(cells)}|")
    return lines


def _timeline_cell(senders: Senders, channel: int) -> str:
    sent = senders.channel == channel
    delivered = np.flatnonzero(sent & senders.delivered)
    if len(delivered):
        return str(delivered[0]) if len(delivered) == 1 else "+"
    if sent.any():
        return "X"
    return "o" if senders.outside[channel] else "."


def _user_line(frame: Frame, user: int) -> str:
    shades = np.minimum(frame.utility[user] * len(_SHADES), len(_SHADES) - 1).astype(int)
    cells = [
        "o" if has_primary_user else _SHADES[shade]
        for shade, has_primary_user in zip(shades, frame.outside, strict=True)
    ]
    if frame.outcome[user] != SILENT:
        mark = _OUTCOME_MARKS[frame.outcome[user]]
        cells[frame.channel[user]] = mark
        wait = round(frame.tone_time[user] * _TIMELINE_WIDTH)
        timeline = f"{'_' * wait}{mark}{' ' * (_TIMELINE_WIDTH - wait)} backoff {frame.tone_time[user]:.3f}"
        if frame.timeline is not None and not frame.tone_time.any():  # These radios have no backoff to show.
            timeline = mark
    elif frame.absent[user]:
        timeline = "absent"
    else:
        timeline = _word_for_silence(frame, user)
    return f"user {user:>3} |{''.join(cells)}| {_details(frame, user)}{timeline}"


def _word_for_silence(frame: Frame, user: int) -> str:
    """Describe a user that tried no channel. With packets or a battery, it either listens or sleeps."""
    if not (frame.queues or frame.batteries):
        return "silent"
    return "listening" if frame.awake[user] else "asleep"


def _details(frame: Frame, user: int) -> str:
    """Return as text whatever the frame has of the user's position, energy, rate, queue, age and utility."""
    text = ""
    if frame.floor_plan:
        position = frame.floor_plan.transmitters[user]
        text += f"at {position.real:5.0f},{position.imag:5.0f} m "
    if frame.batteries:
        charge, harvest = frame.batteries
        text += f"charge {charge[user]:4.0%}  harvest {harvest[user]:6.1%}  "
    part_with_powers = frame.floor_plan or frame.powers
    if part_with_powers:
        text += f"{part_with_powers.power_w[user] * 1e3:8.3f} mW  "
    if frame.powers:
        text += f"{frame.powers.rate[user]:5.2f} bit/s/Hz  "
    if frame.queues:
        text += f"[{_queue_text(frame.queues, user)}] "
    if frame.ages is not None:
        text += f"age {frame.ages[user]:3d}  "
    if frame.total_utility is not None:
        text += f"total utility {frame.total_utility[user]:6.2f}  "
    return text


def _queue_text(queues: Queues, user: int) -> str:
    """Return a character for each age: D if delivered, x if discarded, O if waiting, or else a dot."""
    cases = [queues.delivered[user], queues.discarded[user], queues.packets[user]]
    return "".join(np.select(cases, ["D", "x", "O"], "."))
