"""The meaning of each part of an observation and of an action, for the tables on the tasks' pages.

`tables.py` takes the names, indices and ranges from the code, and the words from here. The parts that every
model has come first. A model then adds its own parts, or rewords a part whose meaning it changes.
"""

from eeca_gym.scenario import Scenario

# These parts of an observation are either 0 or 1.
FLAGS = {"busy", "outside", "won", "lost", "present", "collided", "slept"}

_BASIC = {
    "utility": "The utility that the user would earn by winning the channel in the coming slot.",
    "relative_gain": "The user's gain on the channel, divided by its gain on its best channel.",
    "inverse_rank": "1 divided by the channel's rank by gain: 1 for the user's best channel, 1/2 for the "
    "next, and so on. Equal gains share a rank.",
    "busy": "1 if the user heard the channel busy in the last slot. Its own tone counts.",
    "bid": "1 minus the time at which the first tone that the user heard on the channel began in the last "
    "slot. An earlier tone is a higher bid. An idle channel gives 0, and a primary user gives 1.",
    "average_bid": "A running average of `bid`. Each slot moves it a quarter of the way to the new value.",
    "outside": "1 if a primary user, from outside the network, held the channel in the last slot.",
    "trend": "The change in `utility` since the last slot.",
    "losses": "$1 - 0.75^m$, where $m$ counts the times that the user has deferred or collided on the "
    "channel in this episode.",
    "won": "1 if the user won the channel in the last slot.",
    "lost": "1 if the user tried the channel in the last slot, and deferred or collided.",
    "elapsed": "The share of the episode's slots that have been played.",
    "present": "1 if the user takes part in the coming slot, and 0 if it has left the network for a while.",
    "collided": "1 if the user collided in the last slot.",
    "backoff": "The user's own backoff in the last slot, or 0 if it tried no channel. It is not rounded, "
    "so a backoff level shows as a random value within that level.",
    "load": "$N / (N + K)$, for $N$ users and $K$ channels.",
}
_SAMPLED_GAINS = {
    "utility": "The utility that the user expects from winning the channel, if its estimate is the true "
    "mean gain.",
    "relative_gain": "The user's estimated gain on the channel, divided by its highest estimate.",
    "inverse_rank": "1 divided by the channel's rank by estimated gain: 1 for the highest estimate, 1/2 for "
    "the next, and so on.",
    "samples": "$s / (s + 1)$, where $s$ counts the user's samples of the channel's gain.",
}
_SPATIAL = {
    "utility": "The utility that the user would earn on the channel if nobody interfered.",
    "busy": "1 if the user heard a tone on the channel in the last slot, from itself or from a transmitter "
    "that it can hear.",
    "won": "1 if the user sent on the channel in the last slot, and reached its target rate.",
    "collided": "1 if the user sent in the last slot, but could not reach its target rate.",
    "interference": "The noise rise that the user's receiver measured on the channel in the last slot, in dB "
    "divided by 60. It is 0 without interference, and 1 from 60 dB on.",
    "interfered_utility": "The utility that the user would earn on the channel if the interference stayed as "
    "it was in the last slot.",
    "power": "$P / (P + P_c)$, where $P$ is the user's transmit power in the last slot. It is 0 if the user "
    "did not send.",
}
_CHOSEN_POWER = {
    "utility": "The utility that the user would earn on the channel at its best power, if nobody interfered.",
    "won": "1 if the user sent on the channel in the last slot, at whatever rate.",
    "collided": "1 if the user collided in the last slot. On these tasks that never happens, since "
    "interference only lowers the rate.",
    "interfered_utility": "The utility that the user would earn on the channel at its best power, if the "
    "interference stayed as it was in the last slot.",
    "snr": "The user's SNR on the channel at the maximum power, as (SNR in dB + 20) / 120. So 0 is -20 dB or "
    "less, and 1 is 100 dB or more.",
    "power": "The user's transmit power in the last slot, on a dB scale. 1 is the maximum power. 0 is the "
    "lowest level, which is 42 dB less, or no transmission.",
    "rate": "The user's rate in the last slot, divided by the highest possible rate $R$.",
}
_PACKETS = {
    "utility": "The utility that the user would earn by delivering a packet on the channel in the coming "
    "slot, or 0 if that would be negative. It does not depend on the queue.",
    "busy": _BASIC["busy"] + " After a slot of sleep, every channel reads as idle.",
    "average_bid": _BASIC["average_bid"] + " A slot of sleep leaves it unchanged.",
    "queue": "The number of packets that are waiting, divided by the deadline $D$.",
    "urgency": "(age + 1) / $D$ for the oldest packet, or 0 if there is none. At 1, the coming slot is that "
    "packet's last chance.",
    "next_urgency": "(age + 1) / $D$ for the second oldest packet, or 0 if there is none.",
    "slept": "1 if the user slept in the last slot. It is also 1 before the first slot.",
}
_BATCHES = {
    "utility": "The utility of sending one packet on the channel with the least power, if nobody interfered. "
    "It is 0 if that would be negative, and it does not depend on the queue.",
    "busy": _SPATIAL["busy"] + " After a slot of sleep, every channel reads as idle.",
    "won": "1 if the user sent on the channel in the last slot, even if its rate was too low for a packet.",
    "collided": "1 if the user collided in the last slot. On this task that never happens, since "
    "interference only lowers the rate.",
    "interference": _SPATIAL["interference"] + " It is also 0 after a slot of sleep.",
    "interfered_utility": "The same as `utility`, if the interference stayed as it was in the last slot.",
    "rate": "The packets that the user delivered in the last slot, times the target rate, divided by the "
    "highest possible rate. One packet gives 0.2.",
}
_BATTERY = {
    "utility": "1 if the maximum power is enough for the channel, and otherwise 0. It does not depend on the "
    "charge.",
    "busy": _PACKETS["busy"],
    "average_bid": _PACKETS["average_bid"],
    "energy_cost": "The energy of a slot in which the user sends on the channel, as a share of its battery's "
    "capacity. It is cut off at 1.",
    "charge": "The energy in the battery, as a share of its capacity. It includes the coming slot's harvest.",
    "harvest": "The energy that has arrived for the coming slot, as a share of the capacity. It is cut "
    "off at 1.",
}
_ALWAYS_0 = "Always 0 on this task, since {}."
_ACKNOWLEDGEMENTS = {
    "utility": "Always 1 on this task, which is the worth of a delivery on the channel.",
    **dict.fromkeys(
        ("relative_gain", "inverse_rank"), "Always 1 on this task, since all channels are equal."
    ),
    **dict.fromkeys(("busy", "bid", "average_bid", "outside"), _ALWAYS_0.format("a user hears no channel")),
    "trend": _ALWAYS_0.format("the channels never change"),
    "losses": "$1 - 0.75^c$, where $c$ counts the user's collisions on the channel in this episode.",
    "won": "1 if the user delivered on the channel in the last slot.",
    "lost": "1 if the user sent on the channel in the last slot, and collided.",
    "present": "1 if the user takes part in this episode.",
    "backoff": _ALWAYS_0.format("a user does not wait before it sends"),
    "load": "Always 0.8 on this task. It is $N / (N + K)$, where $N$ is the most users that there can be.",
    "total_utility": "The user's deliveries so far, divided by the episode's 128 slots.",
}

ACTION_PARTS = {
    "channel": "The channel to try. The highest value is no channel, and means silence.",
    "backoff": "The backoff level. A lower level starts earlier, and so wins against a higher one.",
    "defer_any": "With 0, the user gives way only to an earlier tone on its own channel. With 1, it gives "
    "way to an earlier tone on any channel.",
    "power": "The power level. The highest level is the maximum power, and each level below is 3 dB less.",
}


def meanings_on(scenario: Scenario) -> dict[str, str]:
    """Return the meaning of each part of this scenario's observation, by name."""
    meanings = dict(_BASIC)
    if scenario.sampled:
        meanings |= _SAMPLED_GAINS
    if scenario.spatial:
        meanings |= _SPATIAL
    if scenario.power == "chosen":
        meanings |= _CHOSEN_POWER
    if scenario.packets:
        meanings |= _PACKETS
    if scenario.packets and scenario.power == "chosen":
        meanings |= _BATCHES
    if scenario.battery_j:
        meanings |= _BATTERY
    if scenario.feedback == "ack":
        meanings |= _ACKNOWLEDGEMENTS
    return meanings
