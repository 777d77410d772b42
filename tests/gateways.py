"""A serial port to write to, and a gateway to read it."""

import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import threading
import time
import tty
from contextlib import closing, suppress

from tests.brokers import PATIENCE_S
from tests.helpers import command


class Port:
    """A pseudo-terminal under a fixed name, as udev gives a USB adapter."""

    def __init__(self, path):
        self.path = path
        self.plug_in()

    def plug_in(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path.symlink_to(os.ttyname(self._slave))

    def write(self, data):
        while data:
            data = data[os.write(self.master, data) :]

    def close(self):
        self.path.unlink()
        os.close(self.master)
        os.close(self._slave)


class Gateway:
    """`livetrack gateway` in a process of its own."""

    def __init__(self, source, broker, folder, **environment):
        self._spool, self.log = folder / "spool", ""
        options = ("--format", "thelma", "--study", "test", "--device", "pier", "--spool", self._spool)
        line = command("gateway", source, "--broker", broker.url, *options)
        self.process = subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=os.environ | environment)
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def _listen(self):
        for line in self.process.stderr:
            self.log += line

    def unsent(self):
        """The payloads that its spool would hold after a kill. It is locked, so this reads a copy."""
        while True:
            assert self.process.poll() is None, self.log
            with tempfile.TemporaryDirectory() as copy, suppress(OSError, sqlite3.DatabaseError):
                shutil.copytree(self._spool, copy, dirs_exist_ok=True)
                with closing(sqlite3.connect(f"{copy}/spool.sqlite")) as db:
                    return b"".join(payload for (payload,) in db.execute("SELECT payload FROM messages ORDER BY seq"))
            time.sleep(0.05)  # it has yet to be made, or was copied in the middle of a write

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE_S) == 0, self.log
        self._listener.join()
        assert "Traceback" not in self.log, self.log

    def close(self):
        self.process.kill()
        self.process.wait()
        self._listener.join()
        self.process.stderr.close()
