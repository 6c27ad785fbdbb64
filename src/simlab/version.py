"""The version of simlab. pyproject.toml and the manual read it. Only deploy/chart/Chart.yaml needs a copy."""

__version__ = "0.2.0"
