"""The entry point. It imports little first, so that an early Ctrl-C gets no traceback."""

import gc
import os
import sys


def main() -> None:
    gc.set_threshold(100_000)  # The default spends two fifths of SymPy's import on collecting.
    try:
        from safehold_cli.main import run_command
    except KeyboardInterrupt:
        if "--json" in sys.argv:
            print('{"error":"interrupted","exit_status":130}')
        sys.exit(130)
    status = run_command(sys.argv[1:])
    if "--json" in sys.argv:
        os.dup2(2, 1)  # What a user's code prints as the process ends must not follow the JSON.
    sys.exit(status)


if __name__ == "__main__":
    main()
