"""Earlier releases, from this clone's history, to compare with and to work beside."""

import io
import subprocess
import zipfile
from pathlib import Path

COMMITS = {"0.1.0": "fac851e", "0.3.0": "457d24f", "0.4.0": "b1b4fe2", "0.5.0": "f882685"}


def checked_out(folder, release):
    """Python that starts in the folder imports that release. None without the history."""
    command = ["git", "archive", "--format=zip", COMMITS[release], "sepleq_actors"]
    try:
        archive = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return folder
