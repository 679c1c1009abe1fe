"""The words in which oracles and policies declare the models that they work on."""

from enum import StrEnum


class Trait(StrEnum):
    """Something that is true of some models. `model_of` works out which traits a scenario has."""

    # What the radios have or face.
    RADIO = "a radio"
    CARRIER_SENSING = "carrier sensing"
    TIMERS = "timers"
    USER_IDS = "user ids"
    COLLISIONS = "collisions"
    SAMPLED_GAINS = "sampled gains"
    CHANNEL_REUSE = "channel reuse"
    PACKETS = "packets"
    TARGET_RATE = "a target rate"
    CHOSEN_POWER = "chosen power"
    BUILT_IN_OBJECTIVE = "a built-in objective"

    # What makes the best schedule harder to find.
    SHARED_ENERGY = "a utility that depends on the whole network's energy"
    OWN_OBJECTIVE = "the user's objective"
    SEARCHED_POWER = "a best power that has no closed form"
    COSTLY_SILENCE = "a silent radio that loses utility"
    RESTRICTIONS = "add-ons that restrict the radios"
    SAVED_ENERGY = "add-ons that can raise the network's efficiency by keeping radios off"
