"""Simulated connections that share links max-min fairly, as TCP roughly does."""

import random
from collections import Counter

from ryu_sol.dataplane.pipeline import class_tag
from tests.control.simulation import CAPACITY, Simulation

RING_WITH_CHORDS = "1-2 2-3 3-4 4-5 5-6 1-6 1-4 2-5 3-6"


class TcpSimulation(Simulation):
    """Each connection keeps its hash, and its weight wavers by `noise` from round to round."""

    def __init__(self, *args, seed=0, noise=0.3, **options):
        self.chance, self.noise = random.Random(seed), noise
        self.connections, self.delivered = [], []
        super().__init__(*args, **options)

    def open(self, src, dst, count=4):
        self.connections += [(src, dst, self.chance.randrange(2**16)) for _ in range(count)]

    def _count(self, seconds):
        paths = [self.trace(src, dst, flow_hash=hashed) for src, dst, hashed in self.connections]
        exits = [[(at, out.port) for at, out in self.fabric.exits_of(path)] for path in paths]
        rates = self._shared(exits)
        self.delivered.append(sum(rates))
        for (src, dst, _), ports, rate in zip(self.connections, exits, rates, strict=True):
            a, b, size = self.hosts[src], self.hosts[dst], rate * seconds / 8
            self._bytes["rx", int(a.switch), a.port] += size
            tag = class_tag(self.loop.view.policies[-1], int(b.switch))
            self._bytes["class", int(a.switch), tag] += size
            for switch, port in (*ports, (b.switch, b.port)):
                self._bytes["tx", int(switch), port] += size
        super()._count(seconds)

    def _shared(self, exits):
        weights = {n: self.chance.lognormvariate(0, self.noise) for n in range(len(exits))}
        left = {port: CAPACITY * self.chance.uniform(0.93, 1) for own in exits for port in own}
        rates = [0.0] * len(exits)
        while weights:
            crossing = Counter()
            for number, weight in weights.items():
                crossing.update(dict.fromkeys(exits[number], weight))
            level, full = min((left[port] / weight, port) for port, weight in crossing.items())
            for number in [number for number in weights if full in exits[number]]:
                rates[number] = level * weights.pop(number)
                for port in exits[number]:
                    left[port] -= rates[number]
        return rates
