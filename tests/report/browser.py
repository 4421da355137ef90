"""Chromium, driven through its debugging pipe, on local files."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

PROGRAM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)


class Tab:
    def __init__(self, process):
        self._process, self._numbers, self._session, self.events = process, count(1), {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        number = next(self._numbers)
        message = {"id": number, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (reply := self._receive()).get("id") != number:
            pass
        return reply["result"]

    def evaluate(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def open(self, path, width=1200, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        with self._loading():
            self.call("Page.navigate", url=path.as_uri())

    def click(self, selector):
        """With the mouse, so that a covered link fails."""
        x, y, is_hit = self.evaluate(f"""{{
            const link = document.querySelector({json.dumps(selector)});
            link.scrollIntoView({{block: "center", inline: "center"}});
            const box = link.getClientRects()[0];
            const x = box.x + box.width / 2, y = box.y + box.height / 2;
            [x, y, link.contains(document.elementFromPoint(x, y))]
        }}""")
        assert is_hit, selector
        with self._loading():
            for kind in ("mousePressed", "mouseReleased"):
                click = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
                self.call("Input.dispatchMouseEvent", **click)

    @contextmanager
    def _loading(self):
        seen = len(self.events)
        yield
        while not any(one == "Page.loadEventFired" for one in self.events[seen:]):
            self._receive()

    def _receive(self):
        text = bytearray()
        while (byte := self._process.stdout.read(1)) != b"\0":
            assert byte, "Chromium has ended"
            text += byte
        message = json.loads(text)
        self.events.append(message.get("method"))
        return message


@contextmanager
def browser(profile):
    """It ends after a minute, so that a page that never loads fails its test."""
    flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["sh", "-c", 'exec timeout 60 "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", PROGRAM]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, *flags], **pipes) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()
