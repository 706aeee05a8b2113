"""What reaches the terminal or the log. Messages go to standard error, and results to standard output."""

import json
import logging
import re
import sys
import traceback
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

log = logging.getLogger("ionlake")
_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}


def printable(text: str) -> str:
    """Keep names from the input from moving the cursor, or from starting a line of their own."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


class _Lines(logging.Handler):
    """One line for each message: for files and pipes."""

    json_result = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO:
            print(_PREFIXES.get(record.levelno, "") + printable(record.getMessage()), file=sys.stderr, flush=True)


class _Bars(_Lines):
    """A bar for the stage that is running, below the messages."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress, TimeElapsedColumn

        super().__init__()
        columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
        self._progress = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        self._task = self._progress.add_task("")

    def emit(self, record: logging.LogRecord) -> None:
        fields = getattr(record, "fields", {})
        if fields.get("event") in ("started", "progress"):
            self._progress.start()
            if fields["event"] == "started":
                self._progress.remove_task(self._task)
                self._task = self._progress.add_task("", total=None)
            self._progress.update(
                self._task, description=fields["stage"], completed=fields.get("done"), total=fields.get("total")
            )
        elif record.levelno >= logging.INFO:
            self._progress.stop()
            super().emit(record)

    def close(self) -> None:
        self._progress.stop()


class _Json(_Lines):
    def emit(self, record: logging.LogRecord) -> None:
        fields = getattr(record, "fields", {})
        if fields.get("event") != "progress":
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage(), **fields}
            print(json.dumps(line), file=sys.stderr, flush=True)


def _handlers() -> list[_Lines]:
    return [handler for handler in log.handlers if isinstance(handler, _Lines)]


def start(log_format: str = "text", json_result: bool = False) -> None:
    stop()
    handler = _Json() if log_format == "json" else _Bars() if sys.stderr.isatty() else _Lines()
    handler.json_result = json_result
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    log.propagate = False


def stop() -> None:
    for handler in _handlers():
        handler.close()
        log.removeHandler(handler)
    log.setLevel(logging.NOTSET)
    log.propagate = True


def failure(message: str, exit_code: int, **fields: str) -> int:
    log.error("%s", message, extra={"fields": {"exit_code": exit_code, **fields}})
    if any(handler.json_result for handler in _handlers()):
        print(json.dumps({"error": message, "exit_code": exit_code}))
    return exit_code


def crash() -> int:
    """Report an exception that is not the user's doing, with its traceback."""
    from ionlake.store.files import redacted

    trace = redacted(traceback.format_exc())
    if not any(isinstance(handler, _Json) for handler in _handlers()):
        print(trace, file=sys.stderr)
    return failure("ionlake failed unexpectedly. The last snapshot is whole.", 1, traceback=trace)


def show(lines: Iterable[str]) -> None:
    for handler in _handlers():
        handler.close()
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(printable(line).encode(encoding, "backslashreplace").decode(encoding) for line in lines))


def show_json(result: Any) -> None:
    show(json.dumps(result, indent=2).splitlines())


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return ["  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def size(count: float) -> str:
    power = min(max(len(str(int(count))) - 1, 0) // 3, 4)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
