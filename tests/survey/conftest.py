import pytest

from tests.survey.surveys import Survey


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path / "a [survey]")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A run that nothing disturbed, made in this process. Tests must not change it."""
    survey = Survey(tmp_path_factory.mktemp("unbroken"))
    survey.run()
    return survey


@pytest.fixture(scope="session")
def unbroken(finished):
    return finished.open()
