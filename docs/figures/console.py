"""Retake console.png from the demo: `python docs/figures/console.py`. Needs chromium and chromedriver."""

import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver

from transfqi_service.demo import tour
from transfqi_service.demo.server import HOST, temporary_service

SCREEN = {"width": 1200, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
FLAGS = (
    "--headless",
    "--hide-scrollbars",
    "--no-proxy-server",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
)


@contextmanager
def open_browser() -> Iterator[webdriver.Chrome]:
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        sys.exit("This needs chromium and chromedriver on PATH.")
    os.environ["no_proxy"] = f"localhost,{HOST}"
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as profile:
        for flag in (*FLAGS, *as_root, f"--user-data-dir={profile}"):
            options.add_argument(flag)
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN)
            yield browser


def main() -> None:
    with socket.create_server((HOST, 0)) as listener:
        port = listener.getsockname()[1]
    with open_browser() as browser, temporary_service(port) as (http, _):
        tour.run(http)
        browser.get(f"http://{HOST}:{port}{tour.REPORT}")
        Path(__file__).with_suffix(".png").write_bytes(browser.get_screenshot_as_png())


if __name__ == "__main__":
    main()
