"""The `pp-reconfig` command. It imports the library only once it has work to do."""

import os
import sys
from collections.abc import Sequence

from pp_reconfig.cli.arguments import parser
from pp_reconfig.cli.phrasing import for_the_command
from pp_reconfig.errors import ReconfigError

BAD_INPUT, FAULT, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        from pp_reconfig.cli import commands

        return commands.execute(arguments)
    except ReconfigError as error:
        print(f"pp-reconfig: {for_the_command(str(error), arguments.parser)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pp-reconfig: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except Exception as error:  # Python's own exit status, 1, would read as "infeasible"
        if os.environ.get("PP_RECONFIG_TRACEBACK"):
            raise
        cause = f"{type(error).__name__}: {error}"
        print(f"pp-reconfig: failed with {cause}. Set PP_RECONFIG_TRACEBACK=1 to see where.", file=sys.stderr)
        return FAULT
