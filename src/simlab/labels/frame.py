"""The frame of centred particles, and how a Dataset or a saved file carries it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Frame:
    """The frame of a centred view. New positions are `rotation @ (old - center)`.

    Attributes
    ----------
    center
        The position of the view's origin in the box, in the units of `Coordinates`.
    velocity
        The velocity that is subtracted, in the units of `Velocities`.
    rotation
        The rotation matrix. Its rows are the view's x, y and z axes.
    hubble_flow
        Whether the velocities include the Hubble flow.
    basis
        Which particles the velocity and the rotation were measured from.
    """

    center: np.ndarray
    velocity: np.ndarray
    rotation: np.ndarray
    hubble_flow: bool
    basis: str = ""


def frame_attrs(frame: Frame) -> dict[str, Any]:
    return {
        "FrameCenter": frame.center.copy(),
        "FrameVelocity": frame.velocity.copy(),
        "FrameRotation": frame.rotation.flatten(),
        "FrameHubbleFlow": int(frame.hubble_flow),
    }


def frame_in(attrs: Mapping[str, Any]) -> Frame | None:
    """None for particles in the coordinates of the box."""
    if "FrameCenter" not in attrs:
        return None
    return Frame(
        np.asarray(attrs["FrameCenter"]),
        np.asarray(attrs.get("FrameVelocity", np.zeros(3))),
        np.reshape(attrs.get("FrameRotation", np.eye(3)), (3, 3)),
        bool(attrs.get("FrameHubbleFlow")),
    )


def is_periodic(attrs: Mapping[str, Any]) -> bool:
    """Whether positions wrap along their own axes. After a rotation they do not."""
    frame = frame_in(attrs)
    return bool(attrs.get("periodic", 1)) and (frame is None or np.array_equal(frame.rotation, np.eye(3)))
