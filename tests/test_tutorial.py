"""The tutorial's commands, run as printed."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from firmware_shim.rig import need

pytestmark = pytest.mark.slow

TUTORIAL = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text()
*ON_THE_HOST, AS_GUARD, AS_CONTROLLER = re.findall(r"```sh\n(.*?)```", TUTORIAL, re.DOTALL)


def follow(blocks, folder):
    """Any command that fails ends the script, unless its comment gives the status to expect."""
    script = re.sub(r"# exit status (\d)", r"&& exit 9 || [ $? = \1 ]", "".join(blocks))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-exc", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        start_new_session=True,
    ) as shell:
        try:
            assert shell.wait() == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    follow(ON_THE_HOST, folder := tmp_path_factory.mktemp("tutorial"))
    return folder / "cart"


def test_the_steps_on_the_host_leave_what_the_text_says(cart):
    page = (cart / "compare.html").read_text()
    assert re.findall("<strong>(.*?)</strong>", page) == ["SAFE", "UNSAFE"]
    proofs = [json.loads(path.read_text()) for path in cart.glob("runs/*/certificate.json")]
    assert {proof["mode"]: proof["scope"] for proof in proofs} == {
        "backup": "always",
        "hold": "region",
    }
    rows = (cart / "runs/delay/sweep.csv").read_text().splitlines()
    assert {",unsafe," in row for row in rows if ",backup," in row} == {False}
    assert {",unsafe," in row for row in rows if ",nominal," in row} == {False, True}
    assert 'id="latency"' in (cart / "runs/live/report.html").read_text()
    assert list((cart / "board").rglob("*.c"))


def test_the_emulated_board_holds_the_cart_short_of_the_wall(cart):
    need("uno")
    follow([AS_GUARD, AS_CONTROLLER], cart)
    summary = json.loads((cart / "runs/board/summary.json").read_text())
    assert summary["safe"] is None and summary["complete"] and summary["mode"] == "off"
    assert summary["min_h"] >= 0
    assert json.loads((cart / "runs/controller/summary.json").read_text())["safe"] is True
