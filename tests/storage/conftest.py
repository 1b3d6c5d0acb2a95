import pytest

from storage import Database
from tests.databases import postgres_server, postgres_url, sqlite_url, url  # noqa: F401


@pytest.fixture
def database(url):  # noqa: F811
    with Database(url) as opened:
        yield opened
