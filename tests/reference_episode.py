"""A plain and slow version of a whole episode of one network, with which the tests compare the simulation.

The reference is given what no decision can change (`Given`) and what each user chooses (`Choice`). It works
out everything else by itself, with Python lists and loops. A user is called n (or m), and a channel k.
`reference.py` plays the contention.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import reference
from reference import COLLIDED, DEFERRED, SILENT, WON

from eeca_gym import theory


class Given(NamedTuple):
    """The world in one slot. Each field has an entry for each user, except `outside`."""

    gain: list  # The true gain on each channel, or the utility if the scenario gives the utilities.
    known_gain: list  # The gain that the radio believes it has on each channel.
    mean_gain: list  # The gain before fading.
    cross_gain: list | None  # The gain from each transmitter to each receiver, as [m][n][k].
    hears: list | None  # Whether user m's tone reaches user n, as [m][n].
    absent: list
    outside: list  # Whether a primary user holds each channel.
    arrived: list
    harvest_j: list
    addon_draws: list  # The random numbers of a user's add-on.


class Choice(NamedTuple):
    """What one user wants to do in a slot."""

    timers: dict  # The backoff on each channel that the user tries. It is empty for silence.
    defer_any: bool
    power_w: float  # The transmit power, which counts only if the radios choose their power.


@dataclass
class Result:
    """What happened to one user in a slot."""

    channel: int = -1
    outcome: int = SILENT
    awake: bool = False
    power_w: float = 0.0
    joules: float = 0.0
    rate: float = 0.0  # The delivered rate in bit/s/Hz.
    delays: list = field(default_factory=list)  # The age of each packet that was delivered.
    next_age: int = 0
    utility: float = 0.0
    onsets: list = field(default_factory=list)  # When the user heard each channel's first signal begin.
    timers: dict = field(default_factory=dict)  # The timers that really ran.
    limit_w: float = 0.0  # The maximum power in this slot.


def power_mean(values, weights, order):
    """Return the weighted power mean of some numbers. The order 0 gives the geometric mean."""
    shares = [weight / sum(weights) for weight in weights]
    if order == 0:
        return math.prod(value**share for value, share in zip(values, shares, strict=True))
    return sum(share * value**order for value, share in zip(values, shares, strict=True)) ** (1 / order)


def mean(values):
    return sum(values) / len(values) if values else math.nan


class Episode:
    """One network's episode, which `step` plays slot by slot.

    Args:
        scenario: The settings.
        key: The network's random key, from which the contention draws its lots and its sensing errors.
        addon: The name of the class in `own_models.py` that the scenario has as its add-on, if any.
        objective: The user's own objective, if the scenario has one.
        rate_function: The user's own rate function, if the scenario has one.
    """

    def __init__(self, scenario, key, addon=None, objective=None, rate_function=None):
        self.scenario, self.key, self.addon = scenario, key, addon
        self.own_objective, self.rate_function = objective, rate_function
        self.users = users = range(scenario.users)
        self.has_packets = scenario.traffic == "packets"
        self.has_battery = scenario.battery_j is not None
        self.chooses_power = scenario.power == "chosen"
        self.minimises_age = scenario.objective == "age"
        self.is_plain_sum = scenario.fairness_alpha == 0 and not self.minimises_age
        self.data_share = 1 - scenario.contention_fraction
        noise_w_per_hz = 10 ** ((scenario.noise_dbm_hz + scenario.noise_figure_db) / 10) / 1000
        self.noise_w = noise_w_per_hz * scenario.bandwidth_hz
        self.efficiency = scenario.amplifier_efficiency if self.chooses_power else 1
        weights = scenario.user_weights or [1] * scenario.users
        self.weights = [weight / max(weights) for weight in weights]

        named_nodes = scenario.link_nodes
        self.nodes = [(n, None) for n in users] if named_nodes is None else named_nodes[0].tolist()

        self.slot = 0
        self.queues = [[] for _ in users]  # The ages of each user's waiting packets, oldest first.
        self.ages = [1 for _ in users]
        self.tones_sent = [0 for _ in users]
        self.totals = [0.0 for _ in users]  # The utility so far or, under `age`, the next ages over `slots`.
        self.known_totals = [0.0 for _ in users]  # The utility so far, as far as the feedback shows it.
        self.welfare_so_far = 0.0
        self.last_picked = [0 for _ in users]
        self.learned = None  # Each user's `Result` in the last slot, as far as the feedback shows it.
        if self.has_battery:
            self.charge_j = [self.of("battery_j", n) * self.of("initial_charge", n) for n in users]

        # The metrics are worked out from these records.
        self.sampled_ages = [[] for _ in users]
        self.peak_ages = [[] for _ in users]
        self.delays, self.depleted = [], []
        self.arrivals = self.harvested_j = self.overflow_j = self.spent_j = 0
        self.lifetime_slots = scenario.slots

    def of(self, setting, n):
        """Return user n's value of a setting that may be a list."""
        value = getattr(self.scenario, setting)
        return value[n] if isinstance(value, tuple) else value

    def of_all(self, setting):
        return [self.of(setting, n) for n in self.users]

    # The radio.

    def joules(self, n, power_w):
        """Return the energy that user n spends in a slot in which it is awake."""
        awake_w = self.of("circuit_power_w", n) + self.scenario.sensing_power_w
        return (awake_w + power_w / self.efficiency * self.data_share) * self.scenario.slot_s

    def rate_at(self, sinr):
        """Return the rate that an SINR carries if the radios choose their power."""
        sinr = min(sinr, 10 ** (self.scenario.max_sinr_db / 10))
        if self.rate_function:
            return float(self.rate_function(sinr)) if sinr > 0 else 0.0
        return math.log2(1 + sinr / 10 ** (self.scenario.snr_gap_db / 10))

    def highest_rate(self, n):
        if self.chooses_power:
            return self.rate_at(math.inf)
        goodput = self.scenario.objective == "goodput"
        return self.of("target_rate", n) * (self.scenario.goodput_fraction if goodput else 1)

    def best_efficiency(self):
        return max(self.highest_rate(n) / self.of("circuit_power_w", n) for n in self.users)

    def target(self, n):
        """Return the rate that user n delivers at a target rate, and the SINR that it needs for that."""
        scenario, rate, fraction = self.scenario, self.of("target_rate", n), self.scenario.goodput_fraction
        if scenario.rate_rule == "theorem-1":
            mean_snr = self.of("max_power_w", n) * self.given.mean_gain[n] / self.noise_w
            terms = mean_snr, max(scenario.users, 2), scenario.rate_rule_m, scenario.channels
            if scenario.objective == "goodput":
                fraction = min(fraction, float(theory.goodput_limit(*terms)))
            else:
                rate = min(rate, float(theory.rate_limit(*terms)))
        if scenario.objective == "goodput":
            return rate * fraction, -math.log1p(-fraction)
        if not self.rate_function:
            return rate, 2**rate - 1
        too_low, enough = 1e-12, 1e12
        for _ in range(60):
            middle = math.sqrt(too_low * enough)
            too_low, enough = (too_low, middle) if self.rate_function(middle) >= rate else (middle, enough)
        return rate, enough

    def needed_w(self, n, gain, interference_w=0.0):
        _, sinr = self.targets[n]
        return sinr * (self.noise_w + interference_w) / gain if gain > 0 else math.inf

    def interference_w(self, n, taken, power_w):
        """Return the power that reaches receiver n from the other senders on its channel."""
        cross_gain, k = self.given.cross_gain, taken[n]
        if cross_gain is None:
            return 0.0
        return sum(power_w[m] * cross_gain[m][n][k] for m in taken if m != n and taken[m] == k)

    # The stages of a slot.

    def begin(self, given):
        """Start a slot, by taking in its packets and its harvest. The radios decide after this."""
        self.given = given
        if self.scenario.has_radio and not self.chooses_power:
            self.targets = [self.target(n) for n in self.users]
        for n in self.users:
            if not self.has_packets:
                self.queues[n] = [0]
            elif given.arrived[n]:
                self.queues[n].append(0)
                self.arrivals += 1
            if not given.absent[n]:
                self.sampled_ages[n].append(self.ages[n])
            if self.has_battery:
                stored_j = min(given.harvest_j[n], self.of("battery_j", n) - self.charge_j[n])
                self.charge_j[n] += stored_j
                self.harvested_j += given.harvest_j[n]
                self.overflow_j += given.harvest_j[n] - stored_j
                if not given.absent[n]:
                    self.depleted.append(self.charge_j[n] < self.joules(n, 0))
                    if self.depleted[-1]:
                        self.lifetime_slots = min(self.lifetime_slots, self.slot)

    def restricted(self, choices):
        """Return each user's timers and maximum power, as its battery and the add-on have left them."""
        given, all_timers, limits_w = self.given, [], []
        for n in self.users:
            timers, limit_w = {} if given.absent[n] else choices[n].timers, self.of("max_power_w", n)
            if self.has_battery:
                spare_j = self.charge_j[n] - self.joules(n, 0)
                limit_w = min(limit_w, spare_j * self.efficiency / self.data_share / self.scenario.slot_s)
                if spare_j < 0:
                    timers = {}
                if not self.chooses_power:
                    known = given.known_gain[n]
                    timers = {k: time for k, time in timers.items() if self.needed_w(n, known[k]) <= limit_w}
            if self.addon == "PowerCap":
                limit_w = min(limit_w, 2 * self.scenario.own_settings["cap_w"] * given.addon_draws[n])
            if self.addon == "EvenChannels":
                timers = {k: time for k, time in timers.items() if k % 2 == 0}
            if self.addon == "Quota" and self.tones_sent[n] >= self.scenario.own_settings["quota"]:
                timers = {}
            if self.addon == "SharedTransmitter" and n == 1 and all_timers[0] and self.queues[0]:
                timers = {}
            all_timers.append(timers)
            limits_w.append(limit_w)
        if self.scenario.node_power_w is not None:
            self.share_power_of_nodes(choices, all_timers, limits_w)
        return all_timers, limits_w

    def share_power_of_nodes(self, choices, all_timers, limits_w):
        """Change the timers and the limits so that the links of one transmitter keep to `node_power_w`."""
        budget_w = self.scenario.node_power_w
        for node in {transmitter for transmitter, _ in self.nodes}:
            asked_w = {}
            for n in self.users:
                if self.nodes[n][0] == node and all_timers[n] and self.queues[n]:
                    gain = self.given.known_gain[n][min(all_timers[n], key=all_timers[n].get)]
                    power_w = choices[n].power_w if self.chooses_power else self.needed_w(n, gain)
                    asked_w[n] = min(power_w, self.of("max_power_w", n))
            if not self.chooses_power:
                spent_w = 0
                for n in sorted(asked_w, key=lambda n: min(asked_w[n], budget_w)):
                    spent_w += min(asked_w[n], budget_w)
                    if spent_w > budget_w:
                        all_timers[n] = {}
                        del asked_w[n]
            for n, power_w in asked_w.items():
                if power_w > 0:
                    limits_w[n] = min(limits_w[n], budget_w * power_w / sum(asked_w.values()))

    def hears(self):
        """Return whether user m reaches user n, as [m][n], or None if all users hear each other."""
        if self.scenario.medium == "shared" and self.scenario.hears == "none":
            return [[m == n for n in self.users] for m in self.users]
        return self.given.hears

    def access(self, timers, choices, limits_w):
        """Return a dict from each sender to its channel, and the onsets that each user could hear."""
        given, scenario = self.given, self.scenario
        where = scenario, self.key, self.slot, given.outside
        if scenario.carrier_sense:
            defer_any = [choice.defer_any for choice in choices]
            return reference.contention(*where, timers, defer_any, self.hears())

        def is_in_outage(n, k):
            if not scenario.has_radio:
                return given.gain[n][k] == 0
            return not self.chooses_power and self.needed_w(n, given.gain[n][k]) > limits_w[n]

        taken = {n: k for n in self.users for k in timers[n] if not is_in_outage(n, k)}
        return taken, reference.blind_onsets(*where, taken, self.hears())

    def transmit(self, taken, choices, limits_w):
        """Return the outcome, the power and the rate of each sender. `taken` has each sender's channel."""
        given, spatial = self.given, self.scenario.medium == "spatial"
        gain = {n: given.gain[n][k] for n, k in taken.items()}
        clear = {
            n: not given.outside[k] and (spatial or list(taken.values()).count(k) == 1)
            for n, k in taken.items()
        }
        if not self.scenario.has_radio:
            power_w = dict.fromkeys(taken, 0.0)
            rate = {n: float(gain[n] > 0) for n in taken}
        elif self.chooses_power:
            power_w = {n: min(choices[n].power_w, limits_w[n]) for n in taken}
            rate = {
                n: self.rate_at(
                    gain[n] * power_w[n] / (self.noise_w + self.interference_w(n, taken, power_w))
                )
                for n in taken
            }
        elif spatial:
            # Every sender raises its power to what it needs, until no power changes any more.
            power_w, previous_w = dict.fromkeys(taken, 0.0), None
            while power_w != previous_w:
                previous_w, needed_w = dict(power_w), {}
                for n in taken:
                    interference_w = self.interference_w(n, taken, power_w) if clear[n] else math.inf
                    needed_w[n] = self.needed_w(n, gain[n], interference_w)
                    power_w[n] = min(needed_w[n], limits_w[n])
            clear = {n: needed_w[n] <= limits_w[n] for n in taken}
            rate = {n: self.targets[n][0] for n in taken}
        else:
            in_outage = {n: self.needed_w(n, gain[n]) > limits_w[n] for n in taken}
            power_w = {n: 0.0 if in_outage[n] else self.needed_w(n, gain[n]) for n in taken}
            rate = {n: 0.0 if in_outage[n] else self.targets[n][0] for n in taken}
        return {n: (WON, power_w[n], rate[n]) if clear[n] else (COLLIDED, power_w[n], 0.0) for n in taken}

    def deliver(self, n, rate):
        """Return the rate that user n delivers on a link with this rate, and the ages of those packets."""
        target_rate = self.of("target_rate", n)
        count = math.floor(rate / target_rate + 1e-9) if self.chooses_power else int(rate > 0)
        delays = self.queues[n][-1:][:count] if self.minimises_age else self.queues[n][:count]
        if self.chooses_power and (self.has_packets or self.minimises_age):
            rate = len(delays) * target_rate
        return rate, delays

    def is_lost(self, n, taken):
        if self.scenario.half_duplex and any(self.nodes[m][0] == self.nodes[n][1] for m in taken):
            return True
        if self.addon == "Erasures":
            return self.given.addon_draws[n] < self.scenario.own_settings["erasure"]
        return self.addon == "HalfDuplex" and n == 2 and 0 in taken

    def utility(self, n, results):
        """Return what user n earns in a slot, before any weight."""
        scenario, own, objective = self.scenario, results[n], self.scenario.objective
        if not own.awake:
            return 0.0
        if self.minimises_age:
            return len(own.delays)
        if not scenario.has_radio:
            return self.given.gain[n][own.channel] * len(own.delays)
        if self.own_objective:
            return self.own_objective(own.rate, own.joules / scenario.slot_s)
        if objective == "rate":
            counts_deliveries = self.has_packets or not self.chooses_power
            return own.rate / (max(self.of_all("target_rate")) if counts_deliveries else self.highest_rate(n))
        if objective == "gee" and self.chooses_power:
            circuits_j = sum(self.of_all("circuit_power_w")) * scenario.slot_s
            network_j = sum(result.joules for result in results)
            return own.rate * self.data_share / self.highest_rate(n) * circuits_j / network_j
        if objective == "gee":
            return len(own.delays) * (1 - own.power_w / max(self.of_all("max_power_w")))
        if self.has_packets:
            return len(own.delays) - own.joules / scenario.packet_price_j
        return self.efficiency_of(own)

    def efficiency_of(self, result):
        return result.rate * self.data_share * self.scenario.slot_s / result.joules / self.best_efficiency()

    def play(self, choices):
        """Return each user's `Result` in the slot that has begun, without changing the episode."""
        given, scenario = self.given, self.scenario
        timers, limits_w = self.restricted(choices)
        silent_radios_sleep = self.has_packets or self.has_battery or self.addon == "Sleep"
        awake = [bool(timers[n]) if silent_radios_sleep else not given.absent[n] for n in self.users]
        timers = [timers[n] if self.queues[n] else {} for n in self.users]
        taken, heard = self.access(timers, choices, limits_w)
        sent = self.transmit(taken, choices, limits_w)

        results = [Result(awake=awake[n], timers=timers[n], limit_w=limits_w[n]) for n in self.users]
        for n, result in enumerate(results):
            listens = awake[n] or not silent_radios_sleep
            result.onsets = heard[n] if listens else [math.inf] * scenario.channels
            if n in taken:
                result.channel = taken[n]
                result.outcome, result.power_w, link_rate = sent[n]
                result.rate, result.delays = self.deliver(n, link_rate)
                if self.is_lost(n, taken) and (result.rate > 0 or not scenario.has_radio):
                    result.outcome, result.rate, result.delays = COLLIDED, 0.0, []
            elif timers[n]:
                result.channel, result.outcome = min(timers[n], key=timers[n].get), DEFERRED
            result.joules = self.joules(n, result.power_w) if awake[n] else 0.0
            result.next_age = 1 + min([self.ages[n], *result.delays])
        for n, result in enumerate(results):
            result.utility = self.utility(n, results) * (self.weights[n] if self.is_plain_sum else 1)
        return results

    def step(self, choices):
        """Play the slot that has begun. Return each user's `Result`, and each built-in reward by its name."""
        results = self.play(choices)
        self.learned = [self.feedback(n, choices[n], results) for n in self.users]
        rewards = self.rewards(choices, results)
        self.known_totals = [self.known_totals[n] + self.learned[n].utility for n in self.users]
        self.totals = self.totals_after(results)
        self.welfare_so_far = self.welfare(self.totals)
        for n, result in enumerate(results):
            if result.delays:
                self.peak_ages[n].append(self.ages[n])
            self.ages[n] = result.next_age
            self.delays += result.delays
            self.tones_sent[n] += result.outcome in (WON, COLLIDED)
            self.spent_j += result.joules
            if self.has_battery:
                self.charge_j[n] -= result.joules
            waiting = [] if self.minimises_age and result.delays else self.queues[n][len(result.delays) :]
            self.queues[n] = [age + 1 for age in waiting if age + 1 < self.of("deadline_slots", n)]
        self.slot += 1
        return results, rewards

    # What a radio learns.

    def feedback(self, n, choice, results):
        """Return user n's `Result` as the user itself knows it."""
        scenario, known = self.scenario, replace(results[n])
        if scenario.feedback == "all":
            return known
        if known.channel >= 0:
            self.last_picked[n] = known.channel
        elif choice.timers and not self.given.absent[n]:
            self.last_picked[n] = min(choice.timers, key=choice.timers.get)
        heard_channel = self.last_picked[n] if scenario.feedback == "channel" else None
        known.onsets = [time if k == heard_channel else math.inf for k, time in enumerate(known.onsets)]
        if scenario.feedback == "ack" and known.channel >= 0:
            self.imagine_an_undisturbed_attempt(n, choice, known)
        if scenario.objective == "gee" and self.chooses_power:  # It knows no other radio's energy.
            utility = known.awake and self.efficiency_of(known)
        else:
            utility = self.utility(n, {n: known})
        known.utility = utility * (self.weights[n] if self.is_plain_sum else 1)
        return known

    def imagine_an_undisturbed_attempt(self, n, choice, known):
        """Change a `Result` to that of a radio that has sent, and knows only whether its data arrived."""
        delivered = known.rate > 0
        known.outcome = WON if delivered else COLLIDED
        if not delivered:
            known.channel = min(known.timers, key=known.timers.get)
        if not self.scenario.has_radio:
            return
        gain = (self.given.gain if delivered else self.given.known_gain)[n][known.channel]
        if self.chooses_power:
            known.power_w = min(choice.power_w, known.limit_w)
            if delivered and not (self.has_packets or self.minimises_age):
                known.rate = self.rate_at(gain * known.power_w / self.noise_w)
        else:
            needed_w = self.needed_w(n, gain)
            known.power_w = needed_w if needed_w <= known.limit_w else 0.0
        known.joules = self.joules(n, known.power_w)

    # The rewards, and the value of the episode.

    def totals_after(self, results):
        if self.minimises_age:
            steps = [
                results[n].next_age / self.scenario.slots * (not self.given.absent[n]) for n in self.users
            ]
        else:
            steps = [result.utility for result in results]
        return [self.totals[n] + steps[n] for n in self.users]

    def mean_over_users(self, values, order):
        """Return the weighted power mean over the users that have been present so far, or None."""
        seen = [n for n in self.users if self.sampled_ages[n]]
        return power_mean([values[n] for n in seen], [self.weights[n] for n in seen], order) if seen else None

    def welfare(self, totals):
        """Return what the network has achieved if its users have these totals."""
        alpha = self.scenario.fairness_alpha
        if self.is_plain_sum:
            return sum(totals)
        if self.minimises_age:
            return -(self.mean_over_users(totals, 1 + alpha) or 0)
        return (self.mean_over_users([1 + max(total, 0) for total in totals], 1 - alpha) or 1) - 1

    def own_welfare(self, n, total):
        """Return what a total is worth to user n itself. The `individual` reward is the change in this."""
        alpha = self.scenario.fairness_alpha
        if self.is_plain_sum:
            return total
        if self.minimises_age:
            return -self.weights[n] * total
        base = 1 + max(total, 0)
        return math.log(base) if alpha == 1 else (base ** (1 - alpha) - 1) / (1 - alpha)

    def rewards(self, choices, results):
        scenario, after = self.scenario, self.totals_after(results)
        team = self.welfare(after) - self.welfare_so_far
        if self.minimises_age:
            own_totals = zip(self.totals, after, strict=True)
        else:
            own_totals = [
                (total, total + self.learned[n].utility) for n, total in enumerate(self.known_totals)
            ]
        rewards = {
            "individual": [
                self.own_welfare(n, new) - self.own_welfare(n, old) for n, (old, new) in enumerate(own_totals)
            ],
            "team": [team / scenario.users if self.is_plain_sum else team] * scenario.users,
            "marginal": [],
            "difference": [],
        }
        for n in self.users:
            silenced = [choice._replace(timers={}) if m == n else choice for m, choice in enumerate(choices)]
            replayed = self.play(silenced)
            replayed[n] = replace(replayed[n], utility=0.0)  # The silent user counts as asleep.
            on_its_channel = [
                replayed[m] if m == n or replayed[m].channel == results[n].channel >= 0 else results[m]
                for m in self.users
            ]
            for name, without in ("marginal", replayed), ("difference", on_its_channel):
                rewards[name].append(self.welfare(after) - self.welfare(self.totals_after(without)))
        if scenario.has_radio:
            bits_per_hz = sum(result.rate for result in results) * self.data_share * scenario.slot_s
            joules = sum(result.joules for result in results)
            rewards["gee"] = [bits_per_hz / joules / self.best_efficiency() if joules else 0] * scenario.users
        return rewards

    def age_cost(self):
        """Return the cost of the episode under the objective `age`."""
        mean_ages = [mean(ages) for ages in self.sampled_ages]
        return self.mean_over_users(mean_ages, 1 + self.scenario.fairness_alpha)

    def metrics(self):
        """Return the episode's metrics by their names, with NaN for those that have nothing to measure."""
        metrics = {
            "mean_age_slots": mean([mean(ages) for ages in self.sampled_ages if ages]),
            "peak_age_slots": mean([age for ages in self.peak_ages for age in ages]),
        }
        if self.has_packets:
            delays = sorted(self.delays)
            metrics["delivery_ratio"] = len(delays) / self.arrivals if self.arrivals else math.nan
            metrics["mean_delay_slots"] = mean(delays)
            metrics["p95_delay_slots"] = delays[math.ceil(0.95 * len(delays)) - 1] if delays else math.nan
            metrics["joules_per_packet"] = self.spent_j / len(delays) if delays else math.nan
        if self.has_battery:
            metrics["depleted_share"] = mean(self.depleted)
            metrics["overflow_share"] = self.overflow_j / self.harvested_j if self.harvested_j else 0
            metrics["lifetime_slots"] = self.lifetime_slots
        return metrics
