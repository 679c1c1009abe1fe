"""Rendering a frame as text for a terminal.

The text has a heading, a legend, and then a line for each user. That line shows a character for each channel,
any details such as the position or the queue, and a timeline on which a mark stands at the user's backoff.
"""

import numpy as np

from eeca_gym.rendering.frame import Frame, Queues
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON

# The ANSI escape codes make the marks a green H, a yellow c and a red X.
_OUTCOME_MARKS = {WON: "\x1b[32mH\x1b[0m", DEFERRED: "\x1b[33mc\x1b[0m", COLLIDED: "\x1b[31mX\x1b[0m"}
_SHADES = " .:-=+*#%@"  # These characters stand for the utilities from 0 to 1.
_TIMELINE_WIDTH = 16  # A backoff of 1 moves the mark this many characters to the right.


def as_text(frame: Frame) -> str:
    """Return the frame as lines of text, with ANSI colours."""
    heading = f"slot {len(frame.efficiency)}/{frame.slots}"
    if frame.efficiency:
        recent = " ".join(f"{value:.2f}" for value in frame.efficiency[-8:])
        heading += f"   efficiency against the oracle: {recent}"
    legend = "H holds, c contends, X collides, o primary user; denser is more utility"
    if frame.queues:
        legend += "; queues have their oldest packet on the right: O waits, D is delivered"
    user_lines = [_user_line(frame, user) for user in range(len(frame.utility))]
    return "\n".join([heading, legend, *user_lines]) + "\n"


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
    elif frame.absent[user]:
        timeline = "absent"
    else:
        timeline = _word_for_silence(frame.queues, user)
    return f"user {user:>3} |{''.join(cells)}| {_details(frame, user)}{timeline}"


def _word_for_silence(queues: Queues | None, user: int) -> str:
    """Describe a user that tried no channel. With packet traffic, such a user either listens or sleeps."""
    if queues is None:
        return "silent"
    return "listening" if queues.awake[user] else "asleep"


def _details(frame: Frame, user: int) -> str:
    """Return the user's position, power, rate and queue as text, as far as the frame has them."""
    text = ""
    if frame.floor_plan:
        position = frame.floor_plan.transmitters[user]
        text += f"at {position.real:5.0f},{position.imag:5.0f} m "
    part_with_powers = frame.floor_plan or frame.powers
    if part_with_powers:
        text += f"{part_with_powers.power_w[user] * 1e3:8.3f} mW  "
    if frame.powers:
        text += f"{frame.powers.rate[user]:5.2f} bit/s/Hz  "
    if frame.queues:
        text += f"[{_queue_text(frame.queues, user)}] "
    return text


def _queue_text(queues: Queues, user: int) -> str:
    """Return a character for each age: D for a delivered packet, O for a waiting one, and a dot for none."""
    characters = []
    for age, has_packet in enumerate(queues.packets[user]):
        if age == queues.delay[user]:
            characters.append("D")
        else:
            characters.append("O" if has_packet else ".")
    return "".join(characters)
