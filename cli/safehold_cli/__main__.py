"""The entry point. It imports little first, so that an early Ctrl-C gets no traceback."""

import gc
import sys


def main() -> None:
    gc.set_threshold(100_000)  # The default spends two fifths of SymPy's import on collecting.
    try:
        from safehold_cli import main as command
    except KeyboardInterrupt:
        if "--json" in sys.argv:
            print('{"error":"interrupted","exit_status":130}')
        sys.exit(130)
    command.main()


if __name__ == "__main__":
    main()
