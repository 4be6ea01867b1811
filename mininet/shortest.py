"""The demo's baseline: an app that puts each class on one shortest path, whatever the load."""

from ryu_sol import Model
from ryu_sol.openflow import SolApp


def shortest(network, classes):
    model = Model(network, classes)
    model.route_all()
    model.min_routing_cost(by_volume=False)
    return model


class Shortest(SolApp):
    recipe = shortest
