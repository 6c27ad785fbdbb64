"""The hub's service, as simlab.hub.api_service starts it in its container."""

import json
import os
import socket
from logging.handlers import RotatingFileHandler
from pathlib import Path
from urllib.parse import urlsplit

from simlab.api.app import create_app
from simlab.api.hub_keys import HubKeys, HubTerms
from simlab.api.library import Library, Offer
from simlab.api.serving import serve


def main() -> None:
    service = json.loads(os.environ.pop("SIMLAB_API_SERVICE"))
    offers = [
        Offer(
            each["name"],
            Path(each["folder"]),
            tuple(map(Path, each["links"])),
            tuple(map(frozenset, each["locks"])),
            each["raw_downloads"],
        )
        for each in service["offers"]
    ]
    terms = HubTerms(**service["hub"])
    url = urlsplit(terms.url)
    app = create_app(
        Library(lambda: offers), HubKeys(terms), service["requests_per_minute"], url.path, url.scheme
    )
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(service["socket"])
    listener.listen()
    serve(app, listener, RotatingFileHandler(Path.home() / "requests.log", "a", 10 * 2**20, 4, "utf-8"))


if __name__ == "__main__":
    main()
