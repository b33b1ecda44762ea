"""Starting Python as a shell would, and waiting on other processes."""

import os
import signal
import subprocess
import sys
import time


def start_python(arguments, folder, variables, inherited=signal.SIG_DFL, stderr=subprocess.STDOUT):
    """Start Python with a process group of its own, and with Ctrl-C set to `inherited`."""
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        start_new_session=True,
        # Tests that were started in the background would hand down a deaf ear for Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, inherited),
    )


def finish(process):
    """The exit code and output. It returns only when no worker holds that output open."""
    output, _ = process.communicate(timeout=120)
    return process.returncode, output


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
