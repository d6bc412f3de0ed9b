"""Makes each measurement alone, in a process of its own, on this commit or on another."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
# On the path, this checkout would pass for the other commit, both with pip and on import.
APART = os.environ | {"PYTHONPATH": ""}


def python_of(commit: str) -> Path:
    git = ["git", "-C", ROOT, "rev-parse", "--short", f"{commit}^{{commit}}"]
    name = subprocess.check_output(git, text=True).strip()
    return python_with(name, f"git+{ROOT.as_uri()}@{name}")


def python_with(name: str, *packages: str) -> Path:
    """An environment with these packages installed. It is kept under build/ for the next run."""
    home = ROOT / "build" / f"benchmark-{name}"
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (home / "installed").exists():
        print(f"Installing {name} into {home}.", file=sys.stderr)
        venv.create(home, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", *packages]
        subprocess.run(install, check=True, env=APART, cwd=home)
        (home / "installed").touch()
    return python


class Runner:
    """Results are kept in `folder`, so that a second call with the same folder goes on."""

    def __init__(self, folder: Path, cap: float) -> None:
        self.folder, self.cap = folder, cap

    def measure(
        self, kind: str, case: str, cap: float | None = None, commit: str | None = None
    ) -> dict[str, Any]:
        name = "-".join(filter(None, [kind, Path(case).name, commit]))
        kept = self.folder / f"{name}.json"
        if not kept.exists():
            python, script = python_of(commit) if commit else sys.executable, "measure.py"
            seconds, plan = str(min(cap or self.cap, self.cap)), self.folder / f"{name}.nc"
            command = [python, Path(__file__).with_name(script), kind, case, seconds, plan]
            output = subprocess.check_output(command, text=True, env=APART if commit else None)
            kept.write_text(output.splitlines()[-1])
            print(name, kept.read_text(), file=sys.stderr, flush=True)
        return json.loads(kept.read_text())

    def saved_plan(self, kind: str, case: str) -> str:
        self.measure(kind, case)
        return str(self.folder / f"{kind}-{case}.nc")
