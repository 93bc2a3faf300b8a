"""This module renders 3D views of the whole body with PyVista, in a separate process."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from elastocap.base import parallel

# The renderer may take this many seconds, plus the second number for each picture.
TIMEOUT = 300
TIMEOUT_PER_PICTURE = 30


def render(series: Path, pictures: dict[Path, int], request: dict[str, Any]) -> str | None:
    """Draw steps of an XDMF file, and return None, or the reason why that failed.

    `pictures` maps the files to write to their steps. The module `renderer` explains `request`.
    """
    # A missing or broken OpenGL kills the process that asks for it.
    script = Path(__file__).with_name("renderer.py")
    request = request | {"pictures": {str(path): step for path, step in pictures.items()}}
    try:
        process = subprocess.run(
            [sys.executable, "-P", str(script), str(series), json.dumps(request)],
            env=parallel.helper_environment(),
            capture_output=True,
            text=True,
            timeout=TIMEOUT + TIMEOUT_PER_PICTURE * len(pictures),
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if process.returncode == 0 and all(path.exists() for path in pictures):
        return None
    return (process.stderr.strip().splitlines() or [f"exit status {process.returncode}"])[-1]
