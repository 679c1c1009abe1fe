"""The trained network as a policy."""

import numpy as np

from eeca_gym._internal.compiled import Array, parts
from eeca_gym.policies.base import Policy
from eeca_gym.policies.neural.heads import EveryChannel, OneChannel, as_action
from eeca_gym.policies.neural.network import Pass, Product, exact_product, standardise
from eeca_gym.policies.neural.senses import Design, Senses
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.view import View


def able_to_send(view: View) -> Array:
    return view.present & (view.queue > 0)


class Actor(Policy):
    def __init__(self, weights: dict[str, Array], design: Design, product: Product = exact_product) -> None:
        self._weights, self._design, self._product = weights, design, product

    def reset(self, view: View) -> None:
        self._parts = parts(view.rows, view.channels)
        self._senses = [Senses(self._design, view._layout, view.channels) for _ in self._parts]

    def act(self, view: View) -> AnyAction:
        design, able, drawn = self._design, able_to_send(view), []
        draws = view.random(2 if design.levels else view.channels).T.astype(np.float32)
        for part, senses in zip(self._parts, self._senses, strict=True):
            inputs = senses.read(view.observation[part])
            standardise(self._weights, *inputs)
            head = OneChannel if design.levels else EveryChannel
            network = Pass(self._weights, *inputs, self._product)
            drawn.append(head(network, able[part]).draw(draws[:, part], design.temperature))
        within = 0.5 if view.minislots == design.levels else view.random()
        return as_action(np.hstack(drawn), design.levels, view.channels, within)
