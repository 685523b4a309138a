import shutil

import pytest
from command_cases import DEMOS


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    shutil.copy(DEMOS / "meshes" / "bend.msh", tmp_path)
    monkeypatch.chdir(tmp_path)
