import traceback

import pytest

from storage import Database, StorageError, StorageInputError
from storage.address import redact


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://ann:hunter2@db:5432/funds",
        "failed on postgresql+psycopg://ann:p@ss/hunter2@db/funds today",
        "postgresql://ann@firm:hunter2@db/funds",
        "postgresql://ann:my hunter2@db/funds",
        "postgresql://:hunter2@db/funds",
        "postgresql://db/funds?user=ann&password=hunter2&sslmode=require",
        "postgresql://db/funds?sslpassword=hunter2",
        "mysql://db/funds?passwd=hunter2",
        "databend://db/funds?api_key=hunter2",
        "mssql+pyodbc:///funds?odbc_connect=UID%3Dann%3BPWD%3Dhunter2",
    ],
)
def test_passwords_are_hidden_wherever_a_url_has_them(text):
    hidden = redact({"data": [text]})["data"][0]
    assert "hunter2" not in hidden
    assert "funds" in hidden
    assert redact(hidden) == hidden


@pytest.mark.parametrize(
    "text", ["sqlite:///C:/a@b/x.db", "postgresql://ann@db:5432/funds", "mean(A) == 1", "eJpwd=="]
)
def test_other_text_is_left_alone(text):
    assert redact(text) == text


@pytest.mark.parametrize(
    "address",
    [
        "mysql://ann:hunter2@db/funds",
        "postgresql://ann:hunter2@db:port/funds",
        "postgresql://ann:p@hunter2@db/funds",
        "postgresql:/ann:hunter2@db/funds",
        "sqlite://funds.db",
        "",
    ],
)
def test_a_wrong_address_is_refused_without_repeating_its_password(address):
    with pytest.raises(StorageInputError) as caught:
        Database(address)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_an_absent_server_is_reported_without_the_password(tmp_path):
    address = f"postgres://ann:hunter2@/funds?host={tmp_path}&sslpassword=hunter2"
    with pytest.raises(StorageError, match="failed or was lost") as caught:
        Database(address)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_a_path_is_an_sqlite_file_whatever_characters_it_has(tmp_path):
    path = tmp_path / "50% of a?b#é.db"
    with pytest.raises(StorageInputError, match="no database at"):
        Database(path, create=False)
    assert not path.exists()
    Database(path).close()
    with Database(path, create=False) as database:
        assert database.name == str(path)


def test_a_missing_folder_or_a_folder_as_the_file_is_bad_input(tmp_path):
    for path in (tmp_path / "absent" / "a.db", tmp_path):
        with pytest.raises(StorageInputError, match="cannot be opened"):
            Database(path)
