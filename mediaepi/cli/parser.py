"""The parser of the whole command line.

Each subcommand is a module whose docstring is its help, with `EXAMPLES`, `add_arguments(parser)` and
`run(args, messages)`. None imports a heavy library before it runs, so that `--help` is quick.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

import mediaepi
from mediaepi.cli import analyse, ensemble, fit, models, plot, posterior, reproduce, simulate
from mediaepi.errors import listed, quoted, unknown

_COMMANDS = {
    module.__name__.rpartition(".")[2]: module
    for module in (models, analyse, simulate, ensemble, plot, fit, posterior, reproduce)
}
_KEYWORDS = {"keep_paths": "first"}  # where the library has another name


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message.removeprefix('argument ')} (see {self.prog} --help)")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    words = list(sys.argv[1:] if argv is None else argv)
    parser, commands = build()
    if words and words[0] in ("-h", "--help", "--version"):
        parser.parse_args(words[:1])  # prints, and exits
    if not words or words[0].startswith("-"):
        parser.error(f"start with a command: {listed(list(commands))}")
    if words[0] not in commands:
        raise ValueError(unknown("command", words[0], commands))
    command = commands[words[0]]
    args, extra = command.parse_known_args(words[1:])
    if extra:
        command.error(_unexpected(extra[0], command))
    return args


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The main parser, and that of each command."""
    parser = _Parser(
        prog="mediaepi",
        description="Epidemic models with delays and noise: simulated, analysed and fitted.",
        epilog="For the options of a command, and examples: mediaepi COMMAND --help",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mediaepi {mediaepi.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog="\n  mediaepi ".join(["examples:", *module.EXAMPLES]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.usage = _usage(command)
        command.set_defaults(run=module.run, flags=flags_of(command))
    return parser, dict(commands.choices)


def flags_of(command: argparse.ArgumentParser) -> dict[str, str]:
    """The flag for each keyword argument of the library that the command offers."""
    names = [action.dest for action in command._actions if action.option_strings]
    return {_KEYWORDS.get(name, name): f"--{name.replace('_', '-')}" for name in names}


def _usage(command: argparse.ArgumentParser) -> str:
    """Only what must be given: argparse would list every flag."""
    names, flags = [], []
    for action in command._actions:
        if not action.option_strings:
            names.append(f"[{action.metavar}]" if action.nargs == "?" else str(action.metavar))
        elif action.required:
            flags.append(f"{action.option_strings[0]} {action.metavar}")
    return " ".join(["%(prog)s", *names, *flags, "[options]"])


def _unexpected(word: str, command: argparse.ArgumentParser) -> str:
    if word.startswith("--"):
        flags = [flag for action in command._actions for flag in action.option_strings]
        return unknown("flag", word.partition("=")[0], flags).partition("; choose from")[0]
    hint = ": each NAME=VALUE needs a flag of its own before it, such as --set" if "=" in word else ""
    return f"unexpected argument {quoted(word)}{hint}"
