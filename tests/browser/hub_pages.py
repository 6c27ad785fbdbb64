"""Steps that several tests take on a real hub."""

import re

import h5py
import numpy as np
from playwright.sync_api import Error, expect

PICTURE = "document.querySelector('.simlab-cutout canvas.picture').toDataURL()"


def sign_in(page, hub, name, password):
    for attempts_left in (3, 2, 1, 0):
        try:
            page.goto(hub.url)
            break
        except Error as error:
            # Chromium drops its requests when a proxy's network device appears on the host. Its error page can
            # then interrupt the next attempt.
            if not (attempts_left and re.search("ERR_NETWORK_CHANGED|chrome-error:", error.message)):
                raise
    page.fill("#username_input", name)
    page.fill("#password_input", password)
    page.click("#login_submit")


def press_start(page):
    page.click("#tutorials")
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=300_000)


def continue_when_slow(page):
    """On a busy machine JupyterLab asks whether to continue loading."""
    page.add_locator_handler(page.get_by_role("button", name="Continue", exact=True), lambda it: it.click())


def joined(folder, dataset):
    """One dataset of all the chunk files in a folder."""
    parts = []
    for path in sorted(folder.iterdir(), key=lambda path: int(path.name.split(".")[-2])):
        with h5py.File(path) as file:
            parts += [file[dataset][:]] if dataset in file else []
    return np.concatenate(parts)
