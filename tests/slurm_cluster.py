"""A real SLURM with one node, on loopback, with all its files in one folder."""

import getpass
import os
import shutil
import socket
import subprocess
import time

PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "squeue", "scontrol", "scancel")
# The node claims room for one default task of a sweep, whatever the machine has.
CONFIG = """
ClusterName=wepinn
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=120
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr={address} CPUs=5 RealMemory=12000
PartitionName=main Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2
PartitionName=closed Nodes=node State=DOWN
"""


def why_not_here():
    """What keeps the cluster from starting on this machine, if anything."""
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=PATH)]:
        return (
            f"SLURM is not installed: there is no {', '.join(missing)}. On Debian or Ubuntu: "
            "apt-get install slurmctld slurmd slurm-client munge"
        )
    # SLURM listens either everywhere or at the address of the machine's name.
    if not own_address().startswith("127."):
        return f"The name {socket.gethostname()} must stand for a loopback address, in /etc/hosts."
    return None


def own_address():
    return socket.gethostbyname(socket.gethostname())


def until(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"No {what} after {seconds} s"
        time.sleep(0.2)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Cluster:
    def __init__(self, home):
        self.home, self.daemons = home, []
        self.variables = {"SLURM_CONF": str(home / "slurm.conf")}

    def start(self):
        home, host = self.home, socket.gethostname().partition(".")[0]
        for name in ("state", "spool"):
            (home / name).mkdir()
        facts = {"host": host, "user": getpass.getuser(), "ports": [free_port(), free_port()]}
        (home / "slurm.conf").write_text(CONFIG.format(home=home, address=own_address(), **facts))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
        self._daemon("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        until((home / "munge.socket").exists, "munge", 30)
        self._daemon("slurmctld", "-D")
        self._daemon("slurmd", "-D", "-N", "node")
        until(lambda: "State=IDLE " in self.ask("scontrol", "show", "node"), "idle node", 60)

    def stop(self):
        try:
            if len(self.daemons) == 3:
                self.clear()
        finally:
            for daemon in reversed(self.daemons):
                daemon.terminate()
                try:
                    daemon.wait(30)
                except subprocess.TimeoutExpired:
                    daemon.kill()

    def clear(self):
        """Ends every job of this cluster, which the configuration's path tells from any other."""
        self.ask("scancel", f"--user={getpass.getuser()}")
        until(lambda: not self.ask("squeue", "--noheader", "--all"), "empty queue")

    def ask(self, *command, **options):
        options |= {"env": os.environ | self.variables, "capture_output": True, "text": True}
        return subprocess.run(list(map(str, command)), **options).stdout.strip()

    def state(self, job):
        return self.ask("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")

    def wait_for(self, job, state):
        until(lambda: self.state(job) == state, f"job {job} in the state {state}")

    def hurry(self, job):
        """Waits for a requeue, and spares the job most of the two minutes that SLURM then waits."""
        self.wait_for(job, "PENDING")
        time.sleep(2)  # a node refuses a job in the second in which it ended it
        self.ask("scontrol", "update", f"JobId={job}", "StartTime=now")

    def _daemon(self, name, *arguments):
        with (self.home / f"{name}.out").open("w") as log:
            options = {"stdout": log, "stderr": log, "env": os.environ | self.variables}
            self.daemons.append(
                subprocess.Popen([shutil.which(name, path=PATH), *arguments], **options)
            )


if __name__ == "__main__":
    raise SystemExit(why_not_here() and f"Error: {why_not_here()}")
