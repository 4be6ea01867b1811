import pytest

from ryu_sol.errors import InputError
from ryu_sol.network.units import (
    format_rate,
    named_unit,
    parse_duration,
    parse_fraction,
    parse_rate,
)


@pytest.mark.parametrize(
    "text", ["10G", "10 Gbit/s", "1e10", "10gbps", "10 GBPS", "10GbE", "10GE", "1.25 GB/s", 10**10]
)
def test_a_rate_is_the_same_however_it_is_written(text):
    assert parse_rate(text) == 1e10


@pytest.mark.parametrize(
    "text", ["-1", "−1", "nan", "inf", "1e999", "", "fast", "10 GB", "10 ms", "1,5", True, None]
)
def test_what_is_no_rate_or_may_be_two_is_refused(text):
    with pytest.raises(InputError):
        parse_rate(text)


def test_times_and_fractions_take_their_units():
    assert [parse_duration(t) for t in ("2s", "500 ms", "1min", 3)] == [2, 0.5, 60, 3]
    assert parse_fraction("5%") == parse_fraction("0.05") == 0.05


@pytest.mark.parametrize(
    ("heading", "parts"),
    [
        ("Rate (Mbit/s)", ("rate", "Mbit/s")),
        ("capacityGbps", ("capacity", "Gbps")),
        ("delay_ms", ("delay", "ms")),
        ("Volume in kbps", ("volume", "kbps")),
        ("delay_min", ("delaymin", "")),
        ("Node B", ("nodeb", "")),
    ],
)
def test_a_heading_is_parted_from_its_unit(heading, parts):
    assert named_unit(heading) == parts


def test_rates_are_shown_with_three_digits():
    assert [*map(format_rate, (0, 9.6e6, 999.9e6))] == ["0 bit/s", "9.6 Mbit/s", "1 Gbit/s"]
