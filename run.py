"""Runs the demo, the tests or the manual, after installing what they need into .venv.

python run.py demo [flags]     any pypsa-jumuc command works in place of demo
python run.py test [flags]     the flags go to pytest
python run.py docs [serve]     builds the manual into site/
python run.py refresh-docs     writes the output of its snippets into it
python run.py benchmark [flags]
python run.py soak [flags]     checks the bounds on random networks
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = Path(os.environ.get("JUMUC_VENV", ROOT / ".venv"))
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    stamp, wanted = HOME / f"installed{extras}", (ROOT / "pyproject.toml").read_text()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {HOME}. This happens once, and takes a minute or so.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(HOME, with_pip=True)
    pip = [PYTHON, "-m", "pip", "install", "--no-compile", "--editable", f"{ROOT}{extras}"]
    done = subprocess.run(
        pip, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\nThe installation failed; pip's messages are above.")
    stamp.write_text(wanted)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("pypsa-jumuc needs Python 3.11 or newer.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    task, *flags = sys.argv[1:]
    install({"test": "[test]", "refresh-docs": "[test]", "docs": "[docs]"}.get(task, ""))
    if task == "docs" and flags[:1] != ["serve"]:
        flags = ["build", *flags]
    command = {
        "test": ["-m", "pytest", "--rootdir", ROOT, "-n", "auto", "--dist", "worksteal"],
        "benchmark": [ROOT / "benchmarks" / "run.py"],
        "docs": ["-m", "mkdocs"],
        "refresh-docs": [ROOT / "tests" / "manual.py"],
        "soak": ["-m", "soak"],
    }.get(task, ["-m", "pypsa_jumuc", task])
    folder = ROOT if task in ("test", "docs", "soak") else None
    process = subprocess.Popen([PYTHON, *command, *flags], cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue  # The child got it too, and is saving its best schedule.


if __name__ == "__main__":
    sys.exit(main())
