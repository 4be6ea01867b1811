from dataclasses import replace

import pytest

from ryu_sol import InputError
from ryu_sol.formats.saved_paths import load_paths, save_paths
from ryu_sol.paths.generation import generate_paths
from tests.oracle.samples import sample

NETWORK, CLASSES = sample(0, boxes=True)
PATHS = generate_paths(NETWORK, CLASSES)


@pytest.fixture
def file(tmp_path):
    save_paths(PATHS, NETWORK, tmp_path / "paths.json")
    return tmp_path / "paths.json"


def test_paths_come_back_as_saved_even_after_capacities_change(file):
    upgraded = replace(NETWORK, links=[replace(k, capacity=1e12) for k in NETWORK.links[::-1]])
    assert load_paths(file, upgraded) == PATHS


@pytest.mark.parametrize("lost", [{"links": [NETWORK.links[0].name]}, {"middleboxes": ["fw0"]}])
def test_paths_of_another_topology_are_refused(file, lost):
    with pytest.raises(InputError, match="another topology"):
        load_paths(file, NETWORK.without(**lost))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":1', '"format":2', "format 2"),
        ("{", "", "paths.json.*1.*JSON"),
        ('"fw0"', '"nothing"', "damaged"),
        ('"paths"', '"other"', "not a file of saved paths"),
    ],
)
def test_a_spoiled_file_is_refused(file, old, new, message):
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_paths(file, NETWORK)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        save_paths(PATHS, NETWORK, tmp_path / "none" / "paths.json")
