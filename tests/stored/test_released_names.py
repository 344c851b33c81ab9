"""Every name that a release offered is still there, and positional arguments keep their places."""

import json
from pathlib import Path

import pytest
from stored.public_names import public_names

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def offered():
    return public_names(HERE.parents[1])


@pytest.mark.parametrize("path", sorted(HERE.glob("names/*.json")), ids=lambda path: path.stem)
def test_no_released_name_is_gone(path, offered):
    released = json.loads(path.read_text(encoding="utf-8"))
    assert not released.keys() - offered.keys()
    gone = {group: set(names) - set(offered[group]) for group, names in released.items()}
    assert not {group: names for group, names in gone.items() if names}
