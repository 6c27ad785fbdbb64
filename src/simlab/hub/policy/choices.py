"""Which sizes and images a user may choose."""

from collections.abc import Collection, Mapping
from typing import Any

from simlab.hub.policy.refusals import StartRefused
from simlab.hub.settings import Settings, Size
from simlab.hub.workshops.extras import given_to

# The key in a user's saved options that holds their last choice.
LAST = "last"


def sizes_for(settings: Settings, groups: Collection[str]) -> dict[str, Size]:
    """The first is the default: the size that a tutor chose for the class, or one that is open to everyone."""
    given = given_to(settings, groups).size
    sizes = sorted(settings.sizes.items(), key=lambda item: (item[0] != given, item[1].groups is not None))
    return {
        name: size
        for name, size in sizes
        if size.groups is None or name == given or set(size.groups) & set(groups)
    }


def default_choice(option: str, offered: Collection[str], options: Mapping[str, Any]) -> str:
    """The last choice of "size" or "image" if it is still offered, and otherwise the first that is."""
    last = options[LAST].get(option) if isinstance(options.get(LAST), dict) else None
    return next((name for name in offered if name == last), next(iter(offered)))


def checked_choice(option: str, offered: Collection[str], options: Mapping[str, Any]) -> str:
    """Options also come from the REST API, where no form limits them."""
    name = options.get(option, default_choice(option, offered, options))
    if not isinstance(name, str) or name not in offered:
        message = f"That {option} is not available. Choose from: {', '.join(offered)}."
        raise StartRefused(message, reason=option)
    return name
