"""Arguments and options that several subcommands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config file.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="An id, a name or 'latest'.")]
Db = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL", help="The database. Default: TAILWALK_DB or sqlite:///tailwalk.db."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key; may be repeated."),
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The file to write.")]
