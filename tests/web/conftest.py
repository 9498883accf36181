import shutil

import pytest

from tests.support.cities import Project
from tests.support.ranked_street import ranked_street


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    """Not to be changed."""
    return ranked_street(tmp_path_factory.mktemp("served"))


@pytest.fixture
def own_city(city, tmp_path):
    copy = Project(shutil.copytree(city.folder, tmp_path / "city"))
    copy.values = dict(city.values)
    return copy.set()
