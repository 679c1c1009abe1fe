"""A frame as text for a terminal."""

import numpy as np

from eeca_gym.rendering.frame import Frame, Queues
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON

_MARKS = {WON: "\x1b[32mH\x1b[0m", DEFERRED: "\x1b[33mc\x1b[0m", COLLIDED: "\x1b[31mX\x1b[0m"}
_SHADES = " .:-=+*#%@"


def as_text(frame: Frame) -> str:
    heading = f"slot {len(frame.efficiency)}/{frame.slots}"
    if frame.efficiency:
        recent = " ".join(f"{value:.2f}" for value in frame.efficiency[-8:])
        heading += f"   efficiency against the oracle: {recent}"
    lines = [heading, "H holds, c contends, X collides, o primary user; denser is more utility"]
    if frame.queues:
        lines[1] += "; queues have their oldest packet on the right: O waits, D is delivered"
    for user, row in enumerate(frame.utility):
        shades = np.minimum(row * len(_SHADES), len(_SHADES) - 1).astype(int)
        cells = ["o" if taken else _SHADES[shade] for shade, taken in zip(shades, frame.outside, strict=True)]
        timeline = "absent" if frame.absent[user] else _idle(frame.queues, user)
        if frame.outcome[user] != SILENT:
            mark = cells[frame.channel[user]] = _MARKS[frame.outcome[user]]
            wait = round(frame.start[user] * 16)
            timeline = f"{'_' * wait}{mark}{' ' * (16 - wait)} backoff {frame.start[user]:.3f}"
        lines.append(f"user {user:>3} |{''.join(cells)}| {_details(frame, user)}{timeline}")
    return "\n".join(lines) + "\n"


def _idle(queues: Queues | None, user: int) -> str:
    return "silent" if queues is None else "listening" if queues.awake[user] else "asleep"


def _details(frame: Frame, user: int) -> str:
    text = ""
    if plan := frame.floor_plan:
        place = plan.transmitters[user]
        text += f"at {place.real:5.0f},{place.imag:5.0f} m "
    if sent := plan or frame.powers:
        text += f"{sent.power_w[user] * 1e3:8.3f} mW  "
    if frame.powers:
        text += f"{frame.powers.rate[user]:5.2f} bit/s/Hz  "
    if queues := frame.queues:
        ages = enumerate(queues.packets[user])
        text += f"[{''.join('D' if age == queues.delay[user] else '.O'[int(there)] for age, there in ages)}] "
    return text
