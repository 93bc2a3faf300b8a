"""Views of the whole body, by PyVista in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from elastocap.base import parallel

# Seconds, for the first picture and for each further one.
PATIENCE = 300
PATIENCE_PER_PICTURE = 30


def render(series: Path, pictures: dict[Path, int], request: dict[str, Any]) -> str | None:
    """Draw these steps of an XDMF file, as `renderer` explains. Returns why not, if it cannot."""
    # A missing or broken OpenGL kills the process that asks for it.
    script = Path(__file__).with_name("renderer.py")
    request = request | {"pictures": {str(path): step for path, step in pictures.items()}}
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(script), str(series), json.dumps(request)],
            env=parallel.helper_environment(),
            capture_output=True,
            text=True,
            timeout=PATIENCE + PATIENCE_PER_PICTURE * len(pictures),
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if done.returncode == 0 and all(path.exists() for path in pictures):
        return None
    return (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
