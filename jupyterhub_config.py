"""For `jupyterhub -f jupyterhub_config.py`. Settings are in simlab.toml: see docs/settings.md."""

from simlab.hub.config import configure
from simlab.hub.settings_file import load_settings

configure(get_config(), load_settings())  # noqa: F821
