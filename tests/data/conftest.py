import os
from pathlib import Path

import pytest

from nysbench import InputError, load_dataset


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes, exactly as given, and returns the path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def points(write):
    """The rows of a file with this content, not standardized."""

    def load(content, name="data.csv", **options):
        return load_dataset(write(content, name), standardize=False, **options).X.tolist()

    return load


@pytest.fixture
def refusal(write):
    """The message that a file with this content gets, which must be one line."""

    def message(content, name="data.csv", **options):
        with pytest.raises(InputError) as caught:
            load_dataset(write(content, name), **options)
        assert "\n" not in str(caught.value)
        assert name in str(caught.value)
        return str(caught.value).partition(f"{name}: ")[2]

    return message


@pytest.fixture
def uci_file():
    def find(name):
        path = Path(os.environ.get("NYSBENCH_DATA", ""), name)
        if not path.is_file():
            pytest.skip(f"{name} is not in the folder NYSBENCH_DATA")
        return path

    return find
