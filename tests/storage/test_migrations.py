import subprocess
import sys

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import NullPool, create_engine, inspect

from storage import Database, StorageError, StorageInputError
from storage.migrations import VERSION_TABLE, revisions
from storage.schema import metadata
from tests.databases import run_sql


def test_the_migrations_build_the_schema(database, url):
    with create_engine(url, poolclass=NullPool).connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []
        assert context.get_current_revision() == revisions()[-1]
        built = inspect(connection)
        # Alembic's comparison leaves out column order and primary keys.
        for name, table in metadata.tables.items():
            assert [column["name"] for column in built.get_columns(name)] == table.columns.keys()
            key = built.get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


def test_processes_that_open_a_new_database_at_once_all_succeed(url):
    script = (
        "import sys, alembic.command, psycopg, storage; print(flush=True); input(); "
        "storage.Database(sys.argv[1]).save_snapshot(1)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    children = [subprocess.Popen([sys.executable, "-c", script, url], **pipes) for _ in range(2)]
    for child in children:
        child.stdout.readline()
    for child in children:
        child.stdin.write(b"\n")
    for child in children:
        child.communicate(timeout=120)
    assert [child.returncode for child in children] == [0, 0]
    assert run_sql(url, "SELECT count(*) FROM snapshots") == [(1,)]


def test_opening_a_current_database_imports_neither_alembic_nor_polars(sqlite_url):
    Database(sqlite_url).close()
    script = (
        "import sys, storage; storage.Database(sys.argv[1]).runs(); "
        "print({'alembic', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, sqlite_url]).strip() == b"set()"


def test_a_database_from_a_newer_release_is_refused_and_left_alone(database, url):
    run_sql(url, f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    with pytest.raises(StorageError, match=r"newer release.*Upgrade Tailwalk"):
        Database(url)
    assert run_sql(url, f"SELECT * FROM {VERSION_TABLE}") == [("9999",)]


def test_another_programs_tables_are_never_taken_over(url):
    run_sql(url, "CREATE TABLE alembic_version (version_num text)")
    run_sql(url, "INSERT INTO alembic_version VALUES ('abc')")
    run_sql(url, "CREATE TABLE fills (mine integer)")
    with pytest.raises(StorageInputError, match="another program's table 'fills'"):
        Database(url)
    run_sql(url, "DROP TABLE fills")
    Database(url).close()
    assert run_sql(url, "SELECT * FROM alembic_version") == [("abc",)]


def test_looking_for_runs_in_a_database_of_prices_adds_no_tables_to_it(url):
    run_sql(url, "CREATE TABLE prices (close float)")
    with pytest.raises(StorageInputError, match="holds no Tailwalk runs"):
        Database(url, create=False)
    run_sql(url, "CREATE TABLE runs (mine integer)")
    assert run_sql(url, "SELECT mine FROM runs") == []
