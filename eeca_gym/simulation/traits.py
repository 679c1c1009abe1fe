"""`Trait`, the vocabulary in which oracles and policies declare the models that they work on."""

from enum import StrEnum


class Trait(StrEnum):
    """A fact that is true of some models. `model_of` works out which traits a scenario has."""

    # These traits say what the radios have, or what they face.
    RADIO = "a radio"  # There are gains and powers, and not only given utilities.
    CARRIER_SENSING = "carrier sensing"
    FULL_FEEDBACK = "feedback from every channel"
    TIMERS = "timers"  # A radio may run a backoff timer on every channel at once.
    USER_IDS = "user ids"
    COLLISIONS = "collisions"
    SAMPLED_GAINS = "sampled gains"  # A radio must learn its gains by sending.
    CHANNEL_REUSE = "channel reuse"  # Several links can share a channel, and they interfere.
    PACKETS = "packets"
    TARGET_RATE = "a target rate"  # A radio sends with just the power that its target needs.
    CHOSEN_POWER = "chosen power"  # The transmit power is part of the action.
    BATTERY = "batteries"
    AGE = "the objective age"
    FAIRNESS = "a fair mean of the users' utilities"
    BUILT_IN_OBJECTIVE = "a built-in objective"

    # These traits make it harder for an oracle to find the best schedule.
    SHARED_ENERGY = "a utility that depends on the whole network's energy"
    OWN_OBJECTIVE = "the user's objective"
    SEARCHED_POWER = "a best power that has no closed form"
    COSTLY_SILENCE = "a silent radio that loses utility"
    RESTRICTIONS = "add-ons that restrict the radios"
    SHARED_NODES = "nodes that limit their links"  # A node is half-duplex, or has a limit on its power.
    LEGACY = "legacy radios"
    FADES_CLEAR_A_CHANNEL = "radios that give way to others in a deep fade"
    STEERED_MEAN = "add-ons that may let a policy change which users a mean counts"
    SAVED_ENERGY = "add-ons that can raise the network's efficiency by keeping radios off"
