"""The command `mediaepi`.

Each subcommand is a module whose docstring is its help, with `add_arguments(parser)` and
`run(args, messages)`. None imports a heavy library before it runs, so that `--help` is quick.
"""

import argparse
from collections.abc import Sequence
from typing import NoReturn

import mediaepi
from mediaepi.cli import analyse, ensemble, fit, models, plot, reproduce, simulate, streams
from mediaepi.cli.messages import Messages

MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141

_COMMANDS = (models, analyse, simulate, ensemble, plot, fit, reproduce)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mediaepi",
        description="Epidemic models with delays and noise: simulated, analysed and fitted.",
        epilog="For the options of a command: mediaepi COMMAND --help",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mediaepi {mediaepi.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command line, by default that of the process, and returns its exit status."""
    messages = Messages()
    try:
        streams.tolerate_any_text()
        with messages.showing_warnings():
            _run(argv, messages)
        streams.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except (ValueError, OSError, MemoryError) as error:
        messages.error(error)
        return MISTAKE
    return 0


def _run(argv: Sequence[str] | None, messages: Messages) -> None:
    try:
        args = _parser().parse_args(argv)
    except SystemExit:  # after --help or --version
        return
    messages.keywords = {name: f"--{name.replace('_', '-')}" for name in vars(args)}
    args.run(args, messages)
