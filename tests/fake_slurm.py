"""Stands in for SLURM's commands, as ``fake_slurm.py COMMAND ARGUMENTS``, and for its scheduler.

A task waits in the queue until a test starts it. The folder ``FAKE_SLURM`` holds each array's
script and each task's state.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path


class Slurm:
    def __init__(self, home):
        self.home = Path(home)

    def install(self):
        """Returns the environment in which our commands are found."""
        self.home.mkdir()
        for name in ("sbatch", "srun", "squeue", "sacct", "scancel", "scontrol"):
            line = shlex.join([sys.executable, "-S", __file__, name])
            (self.home / name).write_text(f'#!/bin/sh\nexec {line} "$@"\n')
            (self.home / name).chmod(0o755)
        path = f"{self.home}{os.pathsep}{os.environ['PATH']}"
        return {"PATH": path, "FAKE_SLURM": str(self.home)}

    def script(self, task):
        return (self.home / f"{task.partition('_')[0]}.sh").read_text()

    def variables(self, array):
        """The names in the environment in which it was submitted."""
        return (self.home / f"{array}.names").read_text().split()

    def state(self, task):
        return (self.home / f"{task}.state").read_text()

    def set_state(self, task, state):
        (self.home / f"{task}.new").write_text(state)
        (self.home / f"{task}.new").replace(self.home / f"{task}.state")

    def start(self, task, cwd):
        """Run a task as srun would, in a process group of its own."""
        array, _, index = task.partition("_")
        variables = {"SUBMITIT_EXECUTOR": "slurm", "SLURM_JOB_ID": array}
        if index:
            variables |= {"SLURM_ARRAY_JOB_ID": array, "SLURM_ARRAY_TASK_ID": index}
        srun = shlex.split(self.script(task).strip().splitlines()[-1])
        self.set_state(task, "RUNNING")
        with (self.home / f"{task}.log").open("a") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True, "cwd": cwd}
            command = srun[srun.index(sys.executable) :]
            return subprocess.Popen(command, env=os.environ | variables, **options)

    def sbatch(self, path):
        script = Path(path).read_text()
        if "--partition=absent" in script:
            sys.exit("sbatch: error: invalid partition specified: absent")
        array = str(100 + len(list(self.home.glob("*.sh"))))
        (self.home / f"{array}.sh").write_text(script)
        (self.home / f"{array}.names").write_text(" ".join(os.environ))
        last = re.search(r"--array=0-(\d+)", script)
        for task in [f"{array}_{i}" for i in range(int(last[1]) + 1)] if last else [array]:
            self.set_state(task, "PENDING")
        print(f"Submitted batch job {array}")

    def sacct(self, *_):
        for path in self.home.glob("*.state"):
            print(f"{path.stem}|{path.read_text()}")

    def squeue(self, *_):
        """It has already forgotten the tasks that ended."""
        for path in self.home.glob("*.state"):
            if path.read_text() in ("PENDING", "RUNNING"):
                print(f"{path.stem}|{path.read_text()}")

    def scancel(self, array):
        for path in self.home.glob("*.state"):
            if path.stem.partition("_")[0] == array and path.read_text() in ("PENDING", "RUNNING"):
                self.set_state(path.stem, "CANCELLED by 0")

    def scontrol(self, action, *arguments):
        task = arguments[-1]
        if action == "requeue":
            self.set_state(task, "PENDING")
        elif task == "config":
            print("MaxArraySize            = 3")
        else:
            state = self.state(task)
            preempted = "2026-01-01T00:00:00" if state == "PREEMPTED" else "None"
            shown = "RUNNING" if state == "RUNNING" else "COMPLETING"
            print(f"JobId={task}\n   JobState={shown} Reason=None\n   PreemptTime={preempted}")


if __name__ == "__main__":
    slurm = Slurm(os.environ["FAKE_SLURM"])
    getattr(slurm, sys.argv[1])(*sys.argv[2:])
