"""Small random networks and traffic, the same for the same seed."""

import random
from itertools import combinations, permutations

from ryu_sol import Link, Middlebox, Network, Node, Policy, TrafficClass

CHAINED = Policy("chained", chain=("fw", "ids"), cpu_cost=1.5)


def sample(seed, *, size=5, classes=5, boxes=False, load=1.0):
    """Return a connected network with a parallel link and uneven rates, and its classes."""
    rng = random.Random(seed)
    ids, unit = [f"s{n}" for n in range(size)], 10 ** rng.choice([0, 6, 9])
    ends = [(rng.choice(ids[:n]), ids[n]) for n in range(1, size)]
    ends += rng.sample(list(combinations(ids, 2)), size // 2 + 1)
    links = [
        Link(*pair, rng.randint(4, 12) * unit, rng.choice([None, 7 * unit]), power=rng.random())
        for pair in ends
    ]
    middleboxes = [
        Middlebox(
            f"{service}{n}",
            service,
            rng.choice(ids),
            rng.randint(8, 25) * unit,
            volume_factor=rng.choice([1, 1, 0.5]),
            remote=n == 1,
        )
        for service in ("fw", "ids")
        for n in range(2 * boxes)
    ]
    policies = [CHAINED, CHAINED, Policy("plain")] if boxes else [Policy()]
    traffic = [
        TrafficClass(*pair, rng.uniform(0.5, 4) * unit * load, policies[n % len(policies)])
        for n, pair in enumerate(rng.sample(list(permutations(ids, 2)), classes))
    ]
    return Network([Node(n, power=rng.random()) for n in ids], links, middleboxes), traffic
