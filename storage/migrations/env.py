"""Run by Alembic, on the connection that `upgrade` hands it."""

from alembic import context

from storage.migrations import VERSION_TABLE


def run() -> None:
    connection = context.config.attributes["connection"]
    context.configure(connection=connection, version_table=VERSION_TABLE, transactional_ddl=True)
    context.run_migrations()


# Alembic loads this file under that name; an ordinary import must do nothing.
if __name__ == "env_py":
    run()
