"""Recognising that Ray ended a worker to free memory."""

import ray

from genprof.errors import GenprofError

OUT_OF_MEMORY = (
    "a Ray node ran out of memory, and Ray ended genprof's workers there. Free some memory, or start Ray with fewer "
    "CPUs or a higher RAY_memory_usage_threshold. All measured runs are kept, and the same command resumes"
)


class ClusterMemoryError(GenprofError):
    def __init__(self, message: str = f"{OUT_OF_MEMORY}.") -> None:
        super().__init__(message)


def is_out_of_memory(error: BaseException) -> bool:
    """An actor that Ray ends for this reason may say so only in its message."""
    return isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in str(error)
