import pytest


@pytest.fixture
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
