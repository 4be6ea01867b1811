from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.dataplane.pipeline import SLOTS
from ryu_sol.dataplane.splitting import (
    assign_hosts,
    assign_slots,
    prefixes,
    slot_counts,
    slot_patterns,
)

seeded = settings(derandomize=True, deadline=None, max_examples=50)
ways = st.sampled_from("abc")


@seeded
@given(st.dictionaries(st.integers(), st.floats(1e-9, 1), min_size=1, max_size=80))
def test_every_way_is_within_one_slot_of_its_fraction(fractions):
    counts = slot_counts(fractions)
    assert sum(counts.values()) == SLOTS
    for way, fraction in fractions.items():
        assert abs(counts.get(way, 0) - SLOTS * fraction / sum(fractions.values())) < 1


def test_ways_are_interleaved():
    slots = assign_slots({"a": 32, "b": 16, "c": 16})
    assert all(Counter(slots[n : n + 4]) == Counter("aabc") for n in range(0, SLOTS, 4))


@seeded
@given(st.dictionaries(st.integers(0, 255), ways, min_size=1))
def test_the_longest_prefix_gives_each_address_its_way(owned):
    table = sorted(prefixes(owned, 8), key=lambda prefix: -prefix[1])
    assert len(table) < 2 * len(owned)
    for address, way in owned.items():
        assert next(w for start, bits, w in table if (address ^ start) >> 8 - bits == 0) == way


@seeded
@given(st.lists(ways, min_size=SLOTS, max_size=SLOTS))
def test_the_longest_pattern_gives_each_slot_its_way(slots):
    table = sorted(slot_patterns(slots), key=lambda pattern: -pattern[1])
    assert slots == [next(w for low, bits, w in table if n % 2**bits == low) for n in range(SLOTS)]


def test_hosts_move_only_for_a_real_gain():
    before, even = {"h1": "b", "h2": "a", "h3": "a"}, {"a": 0.5, "b": 0.5}
    assert assign_hosts({"h1": 49, "h2": 50, "h3": 1}, even, before) == before
    moved = assign_hosts({"h1": 2, "h2": 49, "h3": 49}, even, before)
    assert moved["h2"] != moved["h3"]
