"""`ComingSlot`, through which an add-on reads and changes a slot before it is played.

Methods such as `silence` do not act at once. They check their argument and add it to a list of effects, which
the simulation applies after the hook has returned.

`running.py` puts the error messages of this file into a longer message that names the add-on, and adds the
last full stop.
"""

from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import read_only
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario

_USER_AXES = ("networks", "users")
_BOOL = np.dtype(bool)
_NEEDS_A_RADIO = (
    "needs a radio model, but this scenario gives utility in place of one. Give gains instead of utility"
)


class ComingSlot:
    """The slot that is about to be played, in a batch of networks.

    The hooks `start`, `disturb`, `observe` and `restrict` of an add-on receive it. `start` and `disturb` run
    before the slot's world is complete, so they can read only `scenario`, `slot`, `shape` and `random`.
    Reading anything else there raises `InputError`. Treat all the arrays as read-only.

    A method that takes an array also takes a single value for all entries. It also takes an array in which
    any axis has length 1, and repeats the values along that axis. Each call holds for this slot only.

    Attributes:
        scenario: The settings.
        slot: The slot's number, from 0. `disturb` and `observe` are also called once after the last slot, to
            build the final observation. The number then equals `scenario.slots`.
        shape: The tuple (networks, users), which is the shape of an array with a value for each radio.
    """

    def __init__(
        self,
        scenario: Scenario,
        keys: Array,
        slot: int,
        hook: str,
        stream: randomness.Stream,
        inputs: Any = None,
    ) -> None:
        # `hook` names the hook that gets this object, and `stream` gives that hook's random numbers. `inputs`
        # is a `HookInputs`, or None in `start` and `disturb`.
        self.scenario, self.slot = scenario, slot
        self.shape = len(keys), scenario.users
        self._keys, self._hook, self._stream, self._inputs = keys, hook, stream, inputs
        self._draws_made = 0
        self._effects: list[tuple[str, Array]] = []  # Each is the name of a method, and its checked argument.

    def random(self, *shape: int) -> Array:
        """Draw new uniform random numbers on (0, 1).

        The numbers are the same in every run with the same seed, whatever the policy does and however the
        episodes are split into batches.

        Args:
            *shape: The shape of the draws for one network. By default there is one draw for each user.

        Returns:
            The draws, with shape (networks, *shape), or (networks, users) by default.

        Raises:
            InputError: If the shape is given as a tuple, and not as separate numbers.
        """
        draw_number = self._draws_made
        self._draws_made += 1
        return self._stream.uniform(self._keys, self.slot, draw_number, shape or self.shape[1:])

    def _inputs_if_known(self, name: str) -> Any:
        """Return the slot's inputs, or refuse to give the attribute `name` if the hook runs before them."""
        if self._inputs is None:
            raise InputError(f"slot.{name} is not known yet in {self._hook}. Read it in observe or restrict")
        return self._inputs

    def _radio_quantity(self, name: str, values: Array | None) -> Array:
        """Return the values of the attribute `name` read-only, or refuse if there is no radio model."""
        if values is None:
            raise InputError(f"slot.{name} {_NEEDS_A_RADIO}")
        return read_only(values)

    @property
    def present(self) -> Array:
        """Whether each radio is in the network, with shape (networks, users)."""
        return ~self._inputs_if_known("present").absent

    @property
    def queue(self) -> Array:
        """The number of packets that each radio has waiting, with shape (networks, users).

        A saturated radio, which always has data, has 1.
        """
        return self._inputs_if_known("queue").packets.sum(axis=2)

    @property
    def gain(self) -> Array:
        """The linear power gain of each radio's own link, as far as the radio knows it.

        The shape is (networks, users, channels). Reading it raises `InputError` if the scenario gives
        `utility` in place of a radio model.
        """
        return self._radio_quantity("gain", self._inputs_if_known("gain").links.gain)

    @property
    def needed_power_w(self) -> Array:
        """The transmit power that meets each radio's target without interference, as far as the radio knows.

        It is in watts, with shape (networks, users, channels). If the radios choose their power, the target
        is the SINR `max_sinr_db`. It needs a radio model, like `gain`.
        """
        return self._radio_quantity("needed_power_w", self._inputs_if_known("needed_power_w").links.power)

    @property
    def channel(self) -> Array:
        """The channel that each radio is about to try first, with shape (networks, users).

        It is -1 for a radio that will not send. Only the hook `restrict` can read it.
        """
        self._require_hook("restrict", "channel")
        return self._inputs.wanted_channel()

    @property
    def power_w(self) -> Array:
        """The transmit power that each radio asks for on its `channel`, with shape (networks, users).

        It is the chosen power in watts, or else the `needed_power_w`, up to `max_power_w`. It is 0 for a
        radio that will not send. Only the hook `restrict` can read it, and it needs a radio model.
        """
        self._require_hook("restrict", "power_w")
        if not self.scenario.has_radio:
            raise InputError(f"slot.power_w {_NEEDS_A_RADIO}")
        return self._inputs.wanted_power_w()

    @property
    def nodes(self) -> Array:
        """The numbers of the nodes at each user's transmitter and receiver, with shape (networks, users, 2).

        Links that have the same number at an end share that device. The numbers come from the setting
        `link_nodes`. Without it, radios that start an episode at the very same position get the same number.
        """
        return read_only(self._inputs_if_known("nodes").topology.nodes)

    def remove_users(self, absent: Any) -> None:
        """Take some users out of the network for this slot. Call this in the hook `disturb`.

        Args:
            absent: Booleans with shape (networks, users), which are true for the users to remove.

        Raises:
            InputError: If this is called in another hook, or the argument has a wrong type or shape.
        """
        self._add_effect("disturb", "remove_users", absent, self.shape, _USER_AXES)

    def occupy_channels(self, busy: Any) -> None:
        """Let a primary user hold some channels for this slot. Call this in the hook `disturb`.

        A primary user is a transmitter outside the network. The radios sense it, and defer to it.

        Args:
            busy: Booleans with shape (networks, channels), which are true for the channels to hold.

        Raises:
            InputError: If this is called in another hook, or the argument has a wrong type or shape.
        """
        shape = self.shape[0], self.scenario.channels
        self._add_effect("disturb", "occupy_channels", busy, shape, ("networks", "channels"))

    def silence(self, silent: Any) -> None:
        """Keep some radios from sending in this slot. Call this in the hook `restrict`.

        Such a radio acts as if it had chosen silence.

        Args:
            silent: Booleans with shape (networks, users), which are true for the radios to silence.

        Raises:
            InputError: If this is called in another hook, or the argument has a wrong type or shape.
        """
        self._add_effect("restrict", "silence", silent, self.shape, _USER_AXES)

    def block_channels(self, blocked: Any) -> None:
        """Keep each radio off some channels in this slot. Call this in the hook `restrict`.

        A radio is silent if every channel that it wanted to try is blocked.

        Args:
            blocked: Booleans with shape (networks, users, channels), which are true where a radio must not
                use a channel.

        Raises:
            InputError: If this is called in another hook, or the argument has a wrong type or shape.
        """
        shape = *self.shape, self.scenario.channels
        self._add_effect("restrict", "block_channels", blocked, shape, (*_USER_AXES, "channels"))

    def limit_power(self, max_power_w: Any) -> None:
        """Lower each radio's maximum transmit power for this slot. Call this in the hook `restrict`.

        If the radios choose their power, a higher choice is cut to the limit. At a target rate, a link that
        needs more than the limit fails, just as it does above the scenario's `max_power_w`. A radio whose
        limit is 0 or less is silent.

        Args:
            max_power_w: The limits in watts, with shape (networks, users). A value above the scenario's
                maximum changes nothing.

        Raises:
            InputError: If this is called in another hook, if the argument has a wrong type or shape or holds
                NaN, or if the scenario gives `utility` in place of a radio model.
        """
        if not self.scenario.has_radio:
            raise InputError(f"slot.limit_power {_NEEDS_A_RADIO}")
        self._add_effect("restrict", "limit_power", max_power_w, self.shape, _USER_AXES, boolean=False)

    def _require_hook(self, allowed_hook: str, name: str) -> None:
        """Refuse the use of the attribute or method `name` in any hook but the allowed one."""
        if self._hook != allowed_hook:
            raise InputError(
                f"slot.{name} is for {allowed_hook}, not for {self._hook}. Move it to the hook {allowed_hook}"
            )

    def _add_effect(
        self,
        allowed_hook: str,
        name: str,
        values: Any,
        shape: tuple[int, ...],
        axes: tuple[str, ...],
        boolean: bool = True,
    ) -> None:
        """Check a call of the method `name`, and keep a copy of its argument for the simulation to apply.

        The last four arguments are those of `checked_array`.
        """
        self._require_hook(allowed_hook, name)
        # A mask that is already right skips the slower checks, since built-in add-ons pass one in every slot.
        if boolean and type(values) is np.ndarray and values.dtype is _BOOL and values.shape == shape:
            array = values.copy()
        else:
            array = checked_array(f"The argument of slot.{name}", values, shape, axes, boolean)
        self._effects.append((name, array))


def checked_array(
    what: str, values: Any, shape: tuple[int, ...], axes: tuple[str, ...], boolean: bool
) -> Array:
    """Check an array that an add-on gave, and return a copy of it in the full shape.

    A single value is repeated, and so are the values along an axis of length 1. An array with too few axes is
    refused, because it could be broadcast along the wrong one.

    Args:
        what: The name of the array, with which an error message begins.
        values: The array that the add-on gave.
        shape: The full shape.
        axes: The names of the axes, for error messages.
        boolean: Whether the values must be booleans. Otherwise they must be real numbers without NaN.
    """
    if values is None:
        raise InputError(
            f"{what} is None, but must be an array with shape ({', '.join(axes)}). A return statement may "
            "be missing"
        )
    array = np.array(values, order="C")
    if boolean and array.dtype != bool:
        raise InputError(f"{what} must be booleans, not {array.dtype}. Use a comparison such as x > 0")
    if not boolean and (array.dtype.kind not in "biuf" or np.isnan(array).any()):
        raise InputError(f"{what} must be real numbers without NaN, not {values!r:.60}")
    if array.shape == shape:
        return array
    is_single_value = array.ndim == 0
    can_be_repeated = array.ndim == len(shape) and all(
        length in (1, full_length) for length, full_length in zip(array.shape, shape, strict=True)
    )
    if not (is_single_value or can_be_repeated):
        raise InputError(
            f"{what} has shape {array.shape}, but must have shape {shape}, which is ({', '.join(axes)}). "
            "To repeat values along an axis, give that axis a length of 1, as in x[:, None]. Note that "
            "slot.random adds the axis of networks by itself"
        )
    return np.full(shape, array)
