"""A real Slurm of one node on the loopback interface. Needs root and Debian's slurm-wlm."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

AVAILABLE = bool(shutil.which("slurmctld")) and os.geteuid() == 0
_CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=64000
PartitionName=short Nodes=node Default=YES State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_until(condition, seconds, pause=0.2):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it took too long"
        time.sleep(pause)


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@contextmanager
def slurm():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        host, path = socket.gethostname().split(".")[0], Path(folder, "slurm.conf")
        path.write_text(_CONFIGURATION.format(host=host, ports=_free_ports(), folder=folder))
        with mock.patch.dict(os.environ, SLURM_CONF=str(path)):
            try:
                subprocess.run(["slurmctld"], check=True)
                subprocess.run(["slurmd", "-N", "node"], check=True)
                wait_until(lambda: output("sinfo", "--noheader", "--format=%t") == "idle", 60)
                yield
            finally:
                output("scancel", "--partition=short")
                for pid_file in Path(folder).glob("*.pid"):
                    with suppress(OSError, ValueError):
                        os.kill(int(pid_file.read_text()), signal.SIGTERM)
