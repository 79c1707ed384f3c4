"""Whether a launcher started this process as a rank, found out without starting MPI.

A launcher's variables do not settle it. Whatever a rank starts inherits them, and so does whatever
is typed into the shell of `srun --pty`. MPI would abort such a process, or leave it waiting.
"""

from __future__ import annotations

import functools
import os
import re
import stat
import sys
from typing import NamedTuple

from mpi_backend.process.ancestry import Process, ancestors, in_worker_process

# The variables for the rank and the size, where a launcher gives a size.
_OPEN_MPI = "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"
_MVAPICH = "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"
_PMI = "PMI_RANK", "PMI_SIZE"  # MPICH, Intel MPI, Cray, Flux, and srun with PMI-2
_SLURM = "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"
_CONNECTIONS = "PMI_FD", "PMI_PORT", "PMI_ID", "PMIX_RANK", "PMIX_NAMESPACE", "SLURM_STEP_ID"
_VARIABLES = (*_OPEN_MPI, *_MVAPICH, *_PMI, *_SLURM, *_CONNECTIONS)
_MPI = "libmpi"
# The processes that are the parents of ranks.
_DAEMONS = re.compile("slurmstepd|.*pmi_proxy|mpiexec|mpirun|[op]rted|[op]rterun")


class Launch(NamedTuple):
    rank: int
    # None if only MPI can tell.
    size: int | None


_ALONE = Launch(0, 1)


def under_launcher() -> bool:
    """Whether this process is, or may be, one of several ranks."""
    return find_launch().size != 1


def find_launch() -> Launch:
    if in_worker_process():
        return _ALONE
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return Launch(mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size)
    values = tuple(map(os.environ.get, _VARIABLES))
    in_terminal = any(map(os.environ.get, ("SLURM_PTY_PORT", "SLURM_PTY_WIN_ROW")))
    return _judge(values, in_terminal) if any(values) else _ALONE


def has_launcher_variables() -> bool:
    return any(map(os.environ.get, _VARIABLES))


def connection_lost() -> bool:
    """Whether MPI would abort on starting, because the launcher's socket was not handed down."""
    return "PMI_FD" in os.environ and not _holds_socket() and _announced(_OPEN_MPI) is None


@functools.cache
def _judge(values: tuple[str | None, ...], in_terminal: bool) -> Launch:
    # Those that were given the same variables stand between the launcher and this process.
    between, by_daemon = [], False
    for process in ancestors():
        if by_daemon := bool(_DAEMONS.match(process.name)):
            break
        # A privileged wrapper, such as a container's, hides its environment.
        if not (environment := process.environment()):
            continue
        if tuple(map(environment.get, _VARIABLES)) != values:
            break
        between.append(process)
    if any(_is_the_rank(p) or (in_terminal and p.is_interactive_shell()) for p in between):
        return _ALONE
    # sbatch hands the variables of the step that it was called in to its script, which it renames.
    commands = [sys.orig_argv, *(process.arguments for process in between)]
    if any(word.endswith("/slurm_script") for command in commands for word in command):
        return _ALONE
    return _read_variables(trust_slurm=by_daemon or not in_terminal)


def _is_the_rank(process: Process) -> bool:
    """As opposed to a wrapper, which only sets up this process and waits for it."""
    if process.is_shell() or process.wraps_us():
        return False
    # Python closes the launcher's socket in a subprocess, unless it is asked not to.
    return process.has_loaded(_MPI) or (process.is_python() and not _holds_socket())


def _read_variables(*, trust_slurm: bool) -> Launch:
    """An outer step may have left its variables behind, so a size of one never hides a larger."""
    connected = _holds_socket()
    pmi = _announced(_PMI) if connected or (trust_slurm and "PMI_FD" not in os.environ) else None
    open_mpi, slurm = _announced(_OPEN_MPI), _announced(_SLURM) if trust_slurm else None
    launches = [launch for launch in (open_mpi, pmi, _announced(_MVAPICH)) if launch]
    if several := [launch for launch in launches if launch.size != 1]:
        # A launcher of one rank that is still connected may be the outer one or the inner.
        return several[0]._replace(size=None) if connected and pmi == _ALONE else several[0]
    if "PMI_PORT" in os.environ and not connected:
        return Launch(_number("PMI_ID") or 0, None)
    pmix_of_slurm = os.environ.get("PMIX_NAMESPACE", "").startswith("slurm")
    if "PMIX_RANK" in os.environ and not (open_mpi or pmix_of_slurm):
        return Launch(_number("PMIX_RANK") or 0, None)
    if not slurm or slurm.size == 1 or (connected and pmi):
        return _ALONE
    # Either srun ran an mpiexec of one rank, or the other way round.
    return slurm._replace(size=None) if launches else slurm


def _announced(names: tuple[str, str]) -> Launch | None:
    rank, size = map(_number, names)
    return Launch(rank or 0, size) if size else None


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def _holds_socket() -> bool:
    """Whether `PMI_FD` is the launcher's socket, and not closed or put to another use since."""
    if (descriptor := _number("PMI_FD")) is None:
        return False
    try:
        is_socket = stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except (OSError, OverflowError):
        return False
    # What Python opens is not inheritable. Nor need the socket be, once MPI has taken it over.
    return is_socket and (os.get_inheritable(descriptor) or Process(os.getpid()).has_loaded(_MPI))


# What tells a process that it is a rank, and a launcher that there are other hosts.
_OF_A_JOB = re.compile(
    r"PMIX?_(?!MCA_|INSTALL_)|MV2_COMM_|MPI_LOCAL"
    r"|OMPI_(COMM_|UNIVERSE_|APP_|FIRST_|NUM_|MCA_(ess|orte_(hnp|ess|local)))"
    r"|(SLURMD?|PBS|LSB|SGE|LOADL|COBALT|FLUX|PALS|OAR)_|PE_HOSTFILE"
    r"|(HYDRA|I_MPI|OMPI_MCA|PRTE_MCA)_"
    r"(?i:.*(host|machine|rankfile|config_file|bootstrap|launcher|rmk)|(plm|ras)(_|$))"
)
# Hosts can also be named in the launchers' own configuration files.
_THIS_HOST_ONLY = {
    "HYDRA_LAUNCHER": "fork",
    "I_MPI_HYDRA_BOOTSTRAP": "fork",
    "OMPI_MCA_orte_default_hostfile": "none",
    "PRTE_MCA_prte_default_hostfile": "none",
}


def environment_of_this_host() -> dict[str, str]:
    """The environment for a new MPI job that knows of no scheduler, launcher or other host."""
    kept = {name: value for name, value in os.environ.items() if not _OF_A_JOB.match(name)}
    return kept | _THIS_HOST_ONLY
