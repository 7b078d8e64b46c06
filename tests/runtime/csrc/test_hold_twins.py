"""What stands in both the C and the Python of mode `hold` and of the monitor is the same."""

import subprocess

import pytest

from safehold_runtime.cbf.reference import (
    enclosure,
    hold,
    hold_boxes,
    hold_candidate,
    hold_rows,
    tracker,
)
from support.c_units import ALONE, units


def constants(module, *names):
    return {name: getattr(module, name) for name in names}


def layout(struct, fields):
    """Python fills the struct from a sequence, so its fields must be in this order."""
    places = {f"offsetof({struct}, {name})": 8 * i for i, name in enumerate(fields)}
    return places | {f"sizeof({struct})": 8 * len(fields)}


HOLD = {
    **constants(enclosure, "HOLDS_TO_CROSS", "VAST_INPUT"),
    **constants(hold_rows, "NEGLIGIBLE", "HOLDS_TO_SPARE", "ON_BOUNDARY"),
    **constants(hold_rows, "MOST_UNSURE", "STEADY_SHARE"),
    **constants(hold_boxes, "BOX_SHARE", "JITTER_SHARE", "SCALES"),
    **constants(hold_candidate, "PIECES"),
    **constants(hold, "ROUNDS", "CANDIDATES", "MISS_SHARE", "COST_SHARE", "LEAST_SHARE"),
}
MONITOR = {
    **constants(tracker, "READING_ERROR", "STATE_ERROR", "MOTION_ERROR"),
    **constants(tracker, "MOST_PIECES", "MOST_HALVINGS"),
    **tracker.Clock.__members__,
    **layout("terms", tracker.Terms._fields),
    **layout("facts", tracker.Facts._fields),
    **layout("finding", tracker.Finding._fields[1:]),
}


@pytest.mark.parametrize(
    ("unit", "header", "expected"),
    [("one-input", "hold/hold.h", HOLD), ("monitor", "monitor/tracker.h", MONITOR)],
    ids=["hold", "monitor"],
)
def test_the_c_has_the_values_of_the_python(tmp_path, unit, header, expected):
    units()[unit]().configure(tmp_path)
    includes = f'#include <stddef.h>\n#include <stdio.h>\n#include "{header}"\n'
    prints = "".join(f'printf("%a ", (double)({name}));' for name in expected)
    (tmp_path / "main.c").write_text(f"{includes}int main(void) {{ {prints} }}\n")
    subprocess.run(["cc", *ALONE, "main.c"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(tmp_path / "a.out", text=True).split()
    assert dict(zip(expected, map(float.fromhex, printed), strict=True)) == expected
