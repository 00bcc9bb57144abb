"""Ballast's Debian packages, built from this tree."""

import os
import shutil
import subprocess
from pathlib import Path

from .base import BUILD, SOURCE

COMMAND = "dpkg-buildpackage -b -uc"


def current(folder: Path) -> Path:
    """Builds a copy of the checkout in `folder`/ballast, and returns `folder`."""
    shutil.copytree(SOURCE, folder / "ballast", ignore=shutil.ignore_patterns(
        ".git", "build*", BUILD.name, "autom4te.cache", "__pycache__", ".*_cache"))
    jobs = os.environ.get("BALLAST_JOBS") or os.cpu_count()
    subprocess.run(COMMAND.split(), check=True, cwd=folder / "ballast", env={
        **os.environ, "DEB_BUILD_OPTIONS": f"nocheck noautodbgsym parallel={jobs}"})
    return folder
