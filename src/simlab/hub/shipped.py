"""Where images/, notebooks/ and docs/ are: inside an installed package, or at the top of the checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def shipped(folder: str) -> Path:
    inside = PACKAGE / "_shipped"
    return (inside if inside.is_dir() else PACKAGE.parents[1]) / folder
