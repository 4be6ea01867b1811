import numpy as np
import pytest

from ryu_sol import InputError, Matrices, Policy, next_matrices, traffic_classes
from ryu_sol.network.matrices import class_volumes

AB, BA = ("a", "b"), ("b", "a")


def test_noise_is_averaged_out_and_drift_is_followed():
    noise = np.random.default_rng(0).uniform(50, 150, 48)
    assert next_matrices([{AB: v} for v in (*noise, 150)]).mean()[AB] == pytest.approx(100, rel=0.1)
    assert next_matrices([{AB: v} for v in range(1, 101)]).mean()[AB] == pytest.approx(101, abs=1)


def test_every_pair_that_ever_had_traffic_keeps_some():
    guesses = next_matrices([{BA: 5}, *[{AB: 7, ("a", "c"): 0}] * 200])
    assert guesses.mean().keys() == {AB, BA}
    assert 0 < guesses.mean()[BA] < 1e-3


def test_an_empty_interval_is_a_gap_and_no_fall_in_traffic():
    assert next_matrices([{AB: 7}, {}, {AB: 7}, {}]).mean() == {AB: pytest.approx(7)}
    with pytest.raises(InputError, match="no traffic"):
        next_matrices([{}, {AB: 0}])


def test_among_many_pairs_a_bursty_one_keeps_its_own_errors():
    random, pairs = (
        np.random.default_rng(0),
        [(str(a), str(b)) for a in range(30) for b in range(30)],
    )
    rows = random.uniform(9, 11, (48, len(pairs)))
    rows[::2, 0] = 500
    guesses = next_matrices([dict(zip(pairs, row, strict=True)) for row in rows])
    assert np.ptp([guess[pairs[0]] for guess in guesses]) > 400
    assert np.ptp([guess[pairs[1]] for guess in guesses]) < 5


def test_the_classes_of_a_pair_divide_each_matrix_by_their_shares():
    matrices = Matrices([{AB: 8}, {AB: 4, BA: 4}], weights=[3, 1])
    assert matrices.mean() == {AB: 7, BA: 1}
    classes = traffic_classes(matrices.mean(), [Policy("all", share=0.25), Policy("rest")])
    assert class_volumes(matrices, classes).tolist() == [[2, 0, 6, 0], [1, 1, 3, 3]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([],), "no matrix"),
        (([{AB: -1}],), "negative"),
        (([{AB: 1}], [1, 2]), "1 matrices but 2 weights"),
        (([{AB: 1}], [0]), "above zero"),
        (([{AB: 1}], None, "wurst"), "did you mean 'worst'"),
    ],
)
def test_bad_matrices_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Matrices(*arguments)
