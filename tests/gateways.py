"""A serial port to write to, and a gateway to read it."""

import os
import signal
import subprocess
import threading
import tty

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

    def has_on_disk(self, data):
        return any(data in path.read_bytes() for path in self._spool.glob("*"))

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(30) == 0, self.log
        self._listener.join()
        assert "Traceback" not in self.log, self.log

    def close(self):
        self.process.kill()
        self.process.wait()
        self._listener.join()
        self.process.stderr.close()
