"""This module locates the folder in which compiled code and other results are cached."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return the folder that ELASTOCAP_CACHE names, or else elastocap's in the user's cache."""
    if chosen := os.environ.get("ELASTOCAP_CACHE"):
        return Path(chosen).absolute()
    return platformdirs.user_cache_path("elastocap", appauthor=False)
