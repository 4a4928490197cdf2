"""The command `mediaepi`."""

from collections.abc import Sequence

from mediaepi.cli import interrupts, streams
from mediaepi.cli.messages import Messages

MISTAKE, PIPE_CLOSED = 2, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command line, by default that of the process, and returns its exit status."""
    messages = Messages()
    try:
        if argv is None:
            interrupts.answer_promptly()
        streams.tolerate_any_text()
        with messages.showing_warnings():
            _run(argv, messages)
        streams.flush()
    except KeyboardInterrupt:
        return interrupts.STATUS
    except BrokenPipeError:
        return PIPE_CLOSED
    except (ValueError, OSError, MemoryError) as error:
        messages.error(error)
        return MISTAKE
    return 0


def _run(argv: Sequence[str] | None, messages: Messages) -> None:
    from mediaepi.cli import parser  # here, so that an early Ctrl-C is caught too

    try:
        args = parser.parse(argv)
    except SystemExit:  # after --help or --version
        return
    messages.flags = args.flags
    args.run(args, messages)
