import pytest

from tests.projects import papers


@pytest.fixture
def folder(tmp_path):
    papers.write_data(tmp_path)
    papers.write(tmp_path)
    return tmp_path
