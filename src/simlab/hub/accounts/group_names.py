"""A group's folder, leaders and usage are stored by its name. A later group of that name must inherit none."""

import secrets
from datetime import date
from pathlib import Path

from simlab.hub.accounts.database import transaction
from simlab.hub.policy.folders import shared_path
from simlab.hub.settings import Settings


def retire_name(settings: Settings, group: str) -> Path | None:
    """Returns where the old folder now is, if there was one. A workshop keeps its name permanently."""
    folder, mark = shared_path(settings, group), f"until-{date.today()}-{secrets.token_hex(2)}"
    aside = folder.with_name(f"{folder.name}.{mark}")
    with transaction(settings.state) as db:
        if db.execute("SELECT 1 FROM workshops WHERE name = ?", (group,)).fetchone():
            return None
        names = {"old": group, "new": aside.name}
        for statement in (
            "DELETE FROM leaders WHERE group_name = :old",
            "DELETE FROM invitations WHERE group_name = :old",
            "UPDATE accounts SET origin = :new WHERE origin = :old",
            "UPDATE usage SET key = :new, name = :new WHERE kind = 'group' AND key = :old",
        ):
            db.execute(statement, names)
        return folder.rename(aside) if folder.exists() else None
