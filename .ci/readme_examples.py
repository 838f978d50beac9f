"""Run the README's examples with this Python, which `.ci/run` gives the lowest versions allowed."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

root = Path(__file__).parents[1]
readme = (root / "README.md").read_text()

code = "\n".join(re.findall(r"^```python\n(.*?)^```", readme, re.S | re.M))
printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120)
assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", code), printed

with tempfile.TemporaryDirectory() as folder:
    first = f"run scenarios/lossy_ring.toml --report --out {shlex.quote(folder)}"
    for command, shown in [
        (first, "Converged"),
        *re.findall(r"^\$ sepleq (.*)\n(.*)", readme, re.M),
    ]:
        if "penguins" not in command:  # That table is not in the clone.
            arguments = [sys.executable, "-m", "sepleq_actors", *shlex.split(command)]
            ran = subprocess.run(arguments, cwd=root, capture_output=True, text=True)
            assert shown.strip() in ran.stdout, ran.stdout + ran.stderr
