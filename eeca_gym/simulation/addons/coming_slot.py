"""`ComingSlot`, which an add-on sees and acts on before medium access."""

from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import read_only
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario

_AXES, _BOOL = ("networks", "users"), np.dtype(bool)


class ComingSlot:
    """The slot about to be played, as an add-on's `start`, `disturb`, `observe` and `restrict` get it.

    Arrays are read-only, and (networks, users) unless noted. `start` and `disturb` run before the slot's
    world is complete, so they have only `scenario`, `slot`, `shape` and `random`. The methods that take an
    array also take one value for all, or an array with a length of 1 along any axis.

    Attributes:
        scenario: The settings.
        slot: The slot's number, from 0. `disturb` and `observe` are also called once after the last slot,
            for the final observation.
        shape: (networks, users), the shape of an array with a value for each radio.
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
        self.scenario, self.slot, self.shape = scenario, slot, (len(keys), scenario.users)
        self._keys, self._hook, self._stream, self._inputs = keys, hook, stream, inputs
        self._draws = 0
        self._effects: list[tuple[str, Array]] = []

    def random(self, *shape: int) -> Array:
        """Return fresh uniform draws on (0, 1). They repeat with the seed, for any policy and in any batch.

        Args:
            *shape: The shape of the draws for one network. By default there is one draw for each user.

        Returns:
            An array as (networks, *shape).
        """
        self._draws += 1
        return self._stream.uniform(self._keys, self.slot, self._draws - 1, shape or self.shape[1:])

    def _known(self, name: str) -> Any:
        if self._inputs is None:
            raise InputError(f"slot.{name} is not known yet in {self._hook}. Read it in observe or restrict")
        return self._inputs

    def _of_the_radio(self, name: str, values: Array | None) -> Array:
        if values is None:
            raise InputError(f"slot.{name} needs a radio, which utility replaces")
        return read_only(values)

    @property
    def present(self) -> Array:
        """Whether each radio is in the network."""
        return ~self._known("present").absent

    @property
    def queue(self) -> Array:
        """How many packets each radio has waiting. A saturated radio always has 1."""
        return self._known("queue").packets.sum(axis=2)

    @property
    def gain(self) -> Array:
        """The power gain of each radio's own link as far as it knows, as (networks, users, channels)."""
        return self._of_the_radio("gain", self._known("gain").links.gain)

    @property
    def needed_power_w(self) -> Array:
        """The transmit power that meets the radio's target without interference, as far as the radio knows.

        The shape is (networks, users, channels). With chosen power, the target is `max_sinr_db`.
        """
        return self._of_the_radio("needed_power_w", self._known("needed_power_w").links.power)

    @property
    def channel(self) -> Array:
        """The channel that each radio is about to try first, or -1 if it will not send.

        Only the hook `restrict` can read it.
        """
        self._require("restrict", "channel")
        return self._inputs.wanted_channel()

    def remove_users(self, absent: Any) -> None:
        """Take the marked users out of the network for this slot. Call this in the hook `disturb`.

        Args:
            absent: Booleans as (networks, users).
        """
        self._record("disturb", "remove_users", absent, self.shape, _AXES)

    def occupy_channels(self, busy: Any) -> None:
        """Let a primary user hold the marked channels for this slot. Call this in the hook `disturb`.

        Radios sense the primary user, and defer to it.

        Args:
            busy: Booleans as (networks, channels).
        """
        shape = self.shape[0], self.scenario.channels
        self._record("disturb", "occupy_channels", busy, shape, ("networks", "channels"))

    def silence(self, silent: Any) -> None:
        """Keep the marked radios from sending in this slot. Call this in the hook `restrict`.

        Such a radio acts as if it had chosen silence.

        Args:
            silent: Booleans as (networks, users).
        """
        self._record("restrict", "silence", silent, self.shape, _AXES)

    def block_channels(self, blocked: Any) -> None:
        """Keep each radio off its marked channels in this slot. Call this in the hook `restrict`.

        A radio is silent if every channel that it wanted to try is blocked.

        Args:
            blocked: Booleans as (networks, users, channels).
        """
        shape = *self.shape, self.scenario.channels
        self._record("restrict", "block_channels", blocked, shape, (*_AXES, "channels"))

    def limit_power(self, max_power_w: Any) -> None:
        """Lower each radio's maximum transmit power for this slot. Call this in the hook `restrict`.

        A chosen power is cut to the limit. At a target rate, a link that needs more fails, as it does above
        the scenario's `max_power_w`. A radio whose limit is 0 or less is silent.

        Args:
            max_power_w: Watts as (networks, users). A value above the scenario's maximum changes nothing.
        """
        if not self.scenario.has_radio:
            raise InputError("slot.limit_power needs a radio, which utility replaces")
        self._record("restrict", "limit_power", max_power_w, self.shape, _AXES, boolean=False)

    def _require(self, hook: str, name: str) -> None:
        if self._hook != hook:
            raise InputError(f"slot.{name} is for {hook}, not for {self._hook}")

    def _record(
        self,
        hook: str,
        name: str,
        values: Any,
        shape: tuple[int, ...],
        axes: tuple[str, ...],
        boolean: bool = True,
    ) -> None:
        self._require(hook, name)
        # The usual case skips the checks, since churn and primary users come through here in every slot.
        if boolean and type(values) is np.ndarray and values.dtype is _BOOL and values.shape == shape:
            array = values.copy()
        else:
            array = checked_array(f"The argument of slot.{name}", values, shape, axes, boolean)
        self._effects.append((name, array))


def checked_array(
    what: str, values: Any, shape: tuple[int, ...], axes: tuple[str, ...], boolean: bool
) -> Array:
    """Return a copy of an add-on's array in the full shape.

    An array with fewer axes is refused, since it could be taken along the wrong one.
    """
    if values is None:
        raise InputError(
            f"{what} is None, but must be an array of ({', '.join(axes)}). A return may be missing"
        )
    array = np.array(values, order="C")
    if boolean and array.dtype != bool:
        raise InputError(f"{what} must be booleans, not {array.dtype}. Use a comparison such as x > 0")
    if not boolean and (array.dtype.kind not in "biuf" or np.isnan(array).any()):
        raise InputError(f"{what} must be real numbers without NaN, not {values!r:.60}")
    if array.shape == shape:
        return array
    fits = array.ndim == len(shape) and all(
        n in (1, full) for n, full in zip(array.shape, shape, strict=True)
    )
    if array.ndim and not fits:
        raise InputError(
            f"{what} has shape {array.shape}, but must have shape {shape}, which is ({', '.join(axes)}). "
            "An axis may have length 1, as in x[:, None]. slot.random adds the axis of networks by itself"
        )
    return np.full(shape, array)
