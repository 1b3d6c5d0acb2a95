"""Errors that the command prints as one sentence."""


class TailwalkError(Exception):
    """A failure with a known cause. The command exits with 1."""


class BadInput(TailwalkError, ValueError):
    """A config, file or argument is wrong; the message names it and the mend. Exit code 2."""


def missing_extra(purpose: str, extra: str) -> BadInput:
    return BadInput(
        f"{purpose} needs the '{extra}' extra. In the Tailwalk folder, run: "
        f'pip install ".[{extra}]"'
    )
