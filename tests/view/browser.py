"""This module drives a real browser, and does in it what a user would do."""

import contextlib
import os
import shutil
import subprocess

from selenium import webdriver
from selenium.webdriver import ActionChains

from tests.net.helpers import eventually

DESKTOP, LAPTOP, PROJECTOR, PHONE = (1500, 900), (1280, 720), (1024, 768), (390, 844)


@contextlib.contextmanager
def served(cli, port=0):
    """Run `lab view` during the `with` block, and yield the address of its page."""
    with cli.popen("view", "--port", port, stdout=subprocess.PIPE, text=True) as view:
        try:
            yield view.stdout.readline().split()[1]
        finally:
            view.terminate()


def chromium():
    """Start a headless Chromium that can reach only 127.0.0.1."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "window-size=1500,900",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    if os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


class Page:
    """A Page is the live page in a browser tab. A place on it is a pair (x, y) in pixels."""

    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script

    def open(self, url, size=DESKTOP):
        is_phone = size == PHONE
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": is_phone}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_phone})
        self.driver.get(url)
        self.shows("links up", "#summary")

    # These methods read the page.

    def every(self, selector, expression="e.textContent"):
        """Evaluate a JavaScript expression for each element `e` that matches the selector."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.run(script, selector)

    def text(self, where="#panel"):
        return " ".join(" ".join(self.every(where, "e.innerText")).split())

    def shows(self, text, where="#panel"):
        """Wait until the text appears on the page, and fail if it does not."""
        try:
            eventually(lambda: text in self.text(where))
        except AssertionError:
            raise AssertionError(f"{text!r} is not in {self.text(where)!r}") from None

    def links(self, class_name):
        """Return the numbers of the links that have this CSS class."""
        return set(self.every(f".link.{class_name}", "Number(e.dataset.link)"))

    def middle(self, selector):
        (box,) = self.every(selector, "e.getBoundingClientRect().toJSON()")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def node(self, name):
        return self.middle(f'[data-node="{name}"] .body')

    def link(self, number):
        return self.middle(f'[data-link="{number}"] .wire')

    def scale(self):
        return self.every("#map svg", "e.getScreenCTM().a")[0]

    def errors(self):
        """Return the errors in the console, except those about failed requests."""
        return [entry for entry in self.driver.get_log("browser") if entry["source"] != "network"]

    # These methods act as the user.

    def mouse(self, kind, place, **details):
        event = {"type": kind, "x": place[0], "y": place[1], **details}
        self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def drag(self, start, *places):
        self.mouse("mousePressed", start, button="left", clickCount=1)
        for place in places:
            self.mouse("mouseMoved", place, button="left", buttons=1)
        self.mouse("mouseReleased", (start, *places)[-1], button="left", clickCount=1)

    def click(self, place):
        self.drag(place)

    def wheel(self, place, pixels):
        """Turn the wheel, and wait until the page has received the event."""
        self.run("window.wheeled = new Promise(r => addEventListener('wheel', () => r()))")
        self.mouse("mouseWheel", place, deltaX=0, deltaY=pixels)
        self.run("return wheeled")

    def touch(self, *moments):
        """Put fingers down, move them and lift them. Each moment has a place for each finger."""
        self.run("window.lifted = new Promise(r => addEventListener('touchend', () => r()))")
        for number, places in enumerate(moments):
            fingers = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
            event = {"type": "touchMove" if number else "touchStart", "touchPoints": fingers}
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        event = {"type": "touchEnd", "touchPoints": []}
        self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        self.run("return lifted")

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()
