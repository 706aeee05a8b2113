"""The errors that end a job with a message instead of a traceback."""


class InputError(ValueError):
    """A mistake in the input or the call. The message names the place and says what to change."""


class StorageError(OSError):
    """The store could not be read or written. Nothing is lost, and the same call may succeed later."""


class WorkerError(RuntimeError):
    """The cluster could not finish the job. Nothing is lost, and the same call may succeed later."""
