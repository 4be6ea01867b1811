"""Rates from switches whose counters and clocks are coarser than Open vSwitch's."""

import random

import pytest

from ryu_sol.control.demand.counters import Rates, Reading

RATE = 1.5e9


def polled(counter, interval=2.0, seconds=90, refresh=0.0, clock=lambda now: now):
    """Yield each time of reading with the rate then, for `counter(now)` bytes."""
    rates, jitter = Rates(), random.Random(0)
    for turn in range(int(seconds / interval)):
        now = 0.3 + turn * interval + jitter.uniform(0, 0.02)
        rates.update({"c": Reading(int(counter(now)), clock(now), 5000 + now)}, refresh)
        yield now, rates.get("c")


def steady(now):
    return now * RATE / 8


def test_a_duration_that_happens_to_be_whole_is_still_the_switch_s_clock():
    rates = Rates()
    for now in (0.97, 3.0, 5.02, 7.0):
        rates.update({"c": Reading(int(steady(now)), now, 5000 + now * 1.3)})
        assert rates.get("c") in (None, pytest.approx(RATE))


@pytest.mark.parametrize("clock", [lambda now: now // 1, lambda _: 0.0], ids=["whole", "none"])
def test_without_a_fine_duration_the_controller_s_clock_is_used(clock):
    _, *rest = polled(steady, interval=0.7, clock=clock)
    assert all(rate == pytest.approx(RATE, rel=1e-3) for _, rate in rest)


@pytest.mark.parametrize("interval", [0.5, 1, 2, 3])
def test_counters_that_are_refreshed_every_five_seconds_are_found_out(interval):
    rates = polled(lambda now: steady(now // 5 * 5), interval)
    assert all(rate == pytest.approx(RATE, rel=0.13) for now, rate in rates if now > 30)


@pytest.mark.parametrize("interval", [0.5, 2, 3])
def test_with_the_refresh_interval_given_no_rate_is_wrong_and_a_stop_shows(interval):
    rates = list(polled(lambda now: steady(min(now // 5 * 5, 40)), interval, refresh=5))
    assert all(rate in (None, pytest.approx(RATE, rel=1e-3)) for now, rate in rates if now < 45)
    assert {rate for now, rate in rates if now > 45 + 2 * interval} == {0}


def test_traffic_after_regular_pings_is_followed_within_two_readings():
    rates = polled(lambda now: 100 * (now // 6) + steady(min(max(now - 40, 0), 20)))
    seen = {round(now): rate for now, rate in rates}
    assert seen[46] == pytest.approx(RATE, rel=0.01)
    assert seen[64] < 1000
