import os
import pty
import re
import signal
import subprocess
import sys

import pytest

from tests.support.service import body, client

DEMO = [sys.executable, "-m", "obhl", "demo", "--qubits", "4"]


@pytest.mark.slow
def test_the_demo_learns_its_chain_and_exits_by_itself(tmp_path):
    environment = os.environ | {"OBHL_TOKEN": "meant-for-another-service", "TMPDIR": str(tmp_path)}
    printed = subprocess.check_output(DEMO, cwd=tmp_path, env=environment, text=True)
    rows = re.findall(r"^[XYZ0-9 ]+?" + r" +(-?\d\.\d+)" * 4 + "$", printed, re.MULTILINE)
    assert len(rows) == 39
    for mean, sd, truth, _ in (map(float, row) for row in rows):
        assert abs(mean - truth) < 4.5 * sd
        assert sd < 0.05
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_chip_is_learned_in_kilohertz_without_a_warning():
    printed = subprocess.check_output([*DEMO[:-2], "--device", "chip"], text=True)
    rows = re.findall(r"^Z\d+ Z\d+" + r" +(-?\d+\.\d+)" * 4 + "$", printed, re.MULTILINE)
    assert len(rows) == 28
    assert all(abs(float(mean) - float(truth)) < 0.2 for mean, _, truth, _ in rows)
    assert "in kHz" in printed
    assert "Warning" not in printed


@pytest.mark.slow
def test_the_drifting_chip_is_followed_through_its_jump():
    printed = subprocess.check_output([*DEMO[:-2], "--device", "drifting"], text=True)
    rows = re.findall(r"^Z\d" + r" +(-?\d+\.\d+)" * 4 + "$", printed, re.MULTILINE)
    assert len(rows) == 8
    assert all(abs(float(mean) - float(truth)) < 0.6 for mean, _, truth, _ in rows)
    [change] = re.findall(r"A jump, seen at .*: Z\d by (\S+) kHz", printed)
    assert float(change) == pytest.approx(4, abs=1)


@pytest.mark.slow
def test_on_a_terminal_it_keeps_serving_until_interrupted():
    ours, theirs = pty.openpty()
    with subprocess.Popen(DEMO, stdin=theirs, stdout=theirs) as demo, open(ours) as terminal:
        os.close(theirs)
        try:
            line = next(line for line in terminal if "Still serving" in line)
            with client(re.search(r"http://[\d.:]+", line)[0]) as http:
                assert body(http.get("/v1/experiments/demo/estimate"))["simulated"]
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
