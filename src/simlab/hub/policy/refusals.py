"""The messages that tell a user why their server did not start."""

from typing import Any

from jupyterhub.spawner import SpawnException


class StartRefused(SpawnException):
    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message, **details)
        # Without this, JupyterHub's pages show the class's name and the message that is meant for the log.
        self.jupyterhub_message = message


def all_seats_taken(seats: int) -> StartRefused:
    return StartRefused(
        "Sorry, the hub is full at the moment. Your files are safe. A seat becomes free when someone stops "
        "their server or leaves it idle. Please try again in a few minutes, or tell your tutor or the hub's admin.",
        reason="hub_full",
        log_message=f"all {seats} seats are taken",
        status_code=429,
    )


def no_room_for_size(**details: Any) -> StartRefused:
    message = "The hub has no room for a server of that size at the moment. Choose a smaller size, or try again later."
    return StartRefused(message, reason="hub_full", status_code=429, **details)
