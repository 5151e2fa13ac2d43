"""What to say when the process of a chain dies."""

import contextlib
import traceback
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

from bayesalpha.io.decoding import FilePath


def _is_from_a_pipe(error: BaseException) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(
        frame.f_globals.get("__name__") == "multiprocessing.connection" for frame, _ in frames
    )


@contextlib.contextmanager
def explaining_dead_workers(checkpoint: FilePath | None) -> Iterator[None]:
    """Replace the error of a broken pipe, which is all that PyMC sees of a dead worker."""
    try:
        yield
    except (ConnectionError, EOFError, RuntimeError) as error:
        is_pool = any(isinstance(cause, BrokenExecutor) for cause in (error, error.__cause__))
        if not (is_pool or (_is_from_a_pipe(error) and not isinstance(error, RuntimeError))):
            raise
        advice = (
            'Pass checkpoint="a folder", so that a run can resume after this.'
            if checkpoint is None
            else f"The draws so far are in {checkpoint}: make the same call again to resume."
        )
        raise RuntimeError(
            "The worker process of a chain died. The system may have killed it for lack of memory, "
            f"so try fewer cores. {advice} If it died at once, check that a script calls sample "
            'under `if __name__ == "__main__":`.'
        ) from error
