"""A frame as text for a terminal."""

import numpy as np

from eeca_gym.rendering.frame import Frame
from eeca_gym.simulation.tones import COLLIDED, DEFERRED, SILENT, WON

_MARKS = {WON: "\x1b[32mH\x1b[0m", DEFERRED: "\x1b[33mc\x1b[0m", COLLIDED: "\x1b[31mX\x1b[0m"}
_SHADES = " .:-=+*#%@"


def as_text(frame: Frame) -> str:
    heading = f"slot {len(frame.efficiency)}/{frame.slots}"
    if frame.efficiency:
        recent = " ".join(f"{value:.2f}" for value in frame.efficiency[-8:])
        heading += f"   efficiency against the optimum: {recent}"
    lines = [heading, "H holds, c contends, X collides, o outside network; denser is more utility"]
    for user, row in enumerate(frame.utility):
        shades = np.minimum(row * len(_SHADES), len(_SHADES) - 1).astype(int)
        cells = ["o" if taken else _SHADES[shade] for shade, taken in zip(shades, frame.outside, strict=True)]
        timeline = "absent" if frame.absent[user] else "silent"
        if frame.outcome[user] != SILENT:
            mark = cells[frame.channel[user]] = _MARKS[frame.outcome[user]]
            wait = round(frame.start[user] * 16)
            timeline = f"{'_' * wait}{mark}{' ' * (16 - wait)} backoff {frame.start[user]:.3f}"
        lines.append(f"user {user:>3} |{''.join(cells)}| {timeline}")
    return "\n".join(lines) + "\n"
