"""The hub's forms, filled in as a browser would."""

import html
import re
from contextlib import contextmanager

import httpx


@contextmanager
def visitor(hub):
    with httpx.Client(base_url=hub.url, timeout=120, trust_env=False) as client:
        yield client


def submit(client, path, **fields):
    token = re.search(r'xsrf_token: "(.*?)"', client.get(path).text)[1]
    return client.post(path, data={"_xsrf": token, **fields})


def sign_in(client, name, password):
    return submit(client, "/hub/login", username=name, password=password)


def can_sign_in(hub, name, password):
    with visitor(hub) as client:
        sign_in(client, name, password)
        return is_signed_in(client)


def is_signed_in(client):
    return client.get("/hub/home").status_code == 200


def words(response):
    return html.unescape(response.text)


def run(hub, *arguments):
    done = hub.simlab(*map(str, arguments))
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def refused(hub, *arguments):
    done = hub.simlab(*map(str, arguments))
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stderr


def password_in(output):
    return re.search(r"Password: (\S+)", output)[1]
