"""The errors that streamblocks raises on purpose. Each message is one line that names the cause."""


class StreamblocksError(Exception):
    """Base of every error below."""


class InputError(StreamblocksError, ValueError):
    """A bad argument, array or file. Commands exit with status 2."""


class FormatError(InputError):
    """Bytes that do not follow their format, or that pass one of its limits."""


class WiringError(InputError):
    """A flowgraph that cannot run as it is connected or placed."""


class BlockError(StreamblocksError, RuntimeError):
    """A block raised, or its process died, while the graph ran. Commands exit with status 1."""

    def __init__(self, block: str, cause: str, traceback: str = "") -> None:
        super().__init__(block, cause, traceback)
        self.block = block
        self.cause = cause
        self.traceback = traceback
        self.__notes__ = [traceback.rstrip()] if traceback else []

    def __str__(self) -> str:
        return f"block {self.block} failed: {self.cause}"


class BlockInputError(BlockError, InputError):
    """A block refused its input, such as a file or a port. Commands exit with status 2."""

    def __str__(self) -> str:
        return f"{self.block}: {self.cause}"


class BlockWarning(UserWarning):
    """A block does what its author is unlikely to have meant."""
