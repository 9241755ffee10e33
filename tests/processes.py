"""Runs commands as a user does: in processes of their own, and stopped with Ctrl-C."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from tempfile import TemporaryFile

STEPWATCH = (sys.executable, "-m", "stepwatch")
LONGEST_SECONDS = 900


def finish(*command, status=0, **options):
    """The ended process, with its output as text."""
    ended = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=LONGEST_SECONDS, **options
    )
    assert ended.returncode == status, f"{command}\n{ended.stdout}\n{ended.stderr}"
    assert "Traceback" not in ended.stderr, ended.stderr
    return ended


@contextmanager
def running(*command, **options):
    """A command that lasts as long as the block, and must then end cleanly."""
    with TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log, **{"stdout": log} | options)
        try:
            yield
            assert process.poll() is None, f"{command} ended by itself"
            process.send_signal(signal.SIGINT)
            assert process.wait(LONGEST_SECONDS) == 0, command
        finally:
            process.kill()
            process.wait()
            log.seek(0)
            print(output := log.read())  # pytest shows it if the test fails
    assert "Traceback" not in output
