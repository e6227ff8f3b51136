"""The entry point: registers the commands and turns errors into exit statuses."""

import logging
import sys

from cyclopts import App, CycloptsError

from glitchsim.parameters import InputError, RunError

from .terminal import err

app = App(
    name="glitchsim",
    help="Spin down a two-fluid neutron star, make it glitch, and fit the recovery.",
    result_action="return_value",
)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            err.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            err.print(record.getMessage())


def main(arguments: list[str] | None = None) -> int:
    """Run one command. The status is 0 when done, 1 when it failed and 2 for bad input."""
    log = logging.getLogger("glitchsim")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    try:
        app(arguments, exit_on_error=False)
    except CycloptsError:
        return 2
    except (InputError, RunError) as error:
        err.print(f"Error: {error}", style="red")
        return 2 if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
