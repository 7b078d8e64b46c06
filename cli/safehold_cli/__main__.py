"""The entry point. It imports nothing first, so that an early Ctrl-C gets no traceback."""

import sys


def main() -> None:
    try:
        from safehold_cli import main as command
    except KeyboardInterrupt:
        if "--json" in sys.argv:
            print('{"error":"interrupted","exit_status":130}')
        sys.exit(130)
    command.main()


if __name__ == "__main__":
    main()
