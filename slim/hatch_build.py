"""Takes the package and its version from the folder above, or from an unpacked sdist."""

import re
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

PACKAGE = "sepleq_actors"


def source(root):
    in_sdist = Path(root, PACKAGE)
    return in_sdist if in_sdist.is_dir() else Path(root).parent / PACKAGE


class Version(MetadataHookInterface):
    def update(self, metadata):
        text = (source(self.root) / "__init__.py").read_text(encoding="utf-8")
        metadata["version"] = re.search(r'__version__ = "(.+)"', text)[1]


class Package(BuildHookInterface):
    def initialize(self, version, build_data):
        folder = source(self.root)
        for path in folder.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                build_data["force_include"][str(path)] = str(path.relative_to(folder.parent))
