"""This program runs a script until its network is complete, and prints a `ScriptRecord` as JSON.

Its only argument is a `ScriptRequest`, also as JSON. The network is complete when the script first
opens Mininet's prompt, stops its network, exits or fails. After a prompt or a stop, the script may
continue for a short grace period. If it then starts to change the network, or is still running
after that period, the record is printed again with a note.
"""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import threading
import traceback
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from lab.common import user_script
from lab.common.errors import LabError
from lab.common.text import join_unique
from lab.mininet_import.inside import environment, files, loading, no_sandbox, topo_reader, watchdog
from lab.mininet_import.inside.daemons import DaemonTracker
from lab.mininet_import.inside.patching import StubError
from lab.mininet_import.inside.recorder import Recorder
from lab.mininet_import.inside.stdin import ScriptStdin
from lab.mininet_import.record import ScriptFailure, ScriptRecord, ScriptRequest
from lab.mininet_import.sandbox import RUNTIME_FOLDER

_GRACE_SECONDS = 2
_STDOUT = 1
_STDERR = 2


class _ScriptRun:
    """A _ScriptRun is one run of a script. The run always finishes by exiting the process.

    The watchdog and the timer of the grace period can finish the run from other threads. A lock
    makes sure that only one thread at a time prints a record.
    """

    def __init__(self, request: ScriptRequest) -> None:
        self._request = request
        # Only records go to the real standard output. The script's own output goes to a file.
        self._record_stream = os.fdopen(os.dup(_STDOUT), "w")
        folder = RUNTIME_FOLDER if request.sandboxed else None
        self._script_output = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        for descriptor in (_STDOUT, _STDERR):
            os.dup2(self._script_output.fileno(), descriptor)
        self._exit_lock = threading.RLock()
        self._recorder = Recorder()
        self._daemons = DaemonTracker(self._recorder)
        self._stdin = ScriptStdin(request.stdin, self._recorder, self._give_up)
        self._record: ScriptRecord | None = None
        """This is the record of the complete network. It is set when the grace period begins."""
        self._read_at_line: int | None = None

    def run(self) -> NoReturn:
        request = self._request
        self._prepare()
        try:
            names = loading.run(request)
            if not self._recorder.has_links():  # The script built nothing, but may define a Topo.
                topo = topo_reader.find_topo(names, request.arguments)
                if not (request.sandboxed and topo_reader.needs_building(topo)):
                    self._print_and_exit(topo_reader.read_network(topo))
                topo_reader.build(topo)
        except BaseException as error:
            exited_normally = isinstance(error, SystemExit) and not error.code
            succeeded = exited_normally and self._recorder.has_links()
            self._finish(None if succeeded else self._failure(error))
        self._finish(None)

    def _prepare(self) -> None:
        """Install the stubs and hooks that the script needs, and start the watchdog."""
        self._stdin.install()
        if self._request.sandboxed:
            environment.install(self._recorder)
            # These modules import more of Mininet, which must happen after `environment.install`.
            from lab.mininet_import.inside import commands, hooks, stubs

            stubs.install(self._recorder)
            hooks.install(self._recorder, self._network_is_complete)
            commands.install(self._recorder, self._daemons)
            files.install(self._recorder)
        else:
            if self._request.python2:
                # The converter needs fissix, which creates its grammar cache when it is imported.
                # That must happen now, because `no_sandbox` forbids all changes to files.
                import_module("lab.mininet_import.inside.python2")
            no_sandbox.install(lambda topo: self._print_and_exit(topo_reader.read_network(topo)))
        watchdog.start(
            self._recorder,
            lambda seconds: self._give_up(f"it was still running after {seconds:.0f} s"),
        )

    def _network_is_complete(self) -> None:
        """Print the record, and start the grace period. Only the first call has an effect."""
        # The script may be handling an exception, as in `finally: net.stop()`.
        _, error, _ = sys.exc_info()
        with self._exit_lock:
            if self._record or not self._recorder.has_links():
                return
            if isinstance(error, Exception):
                self._finish(self._failure(error))
            self._record = self._make_record(None)
            self._read_at_line = self._current_line()
            self._print(self._record)
            self._recorder.on_change = lambda: self._end_grace_period(self._current_line())
            # The timer reports a change too, so the grace period ends even if the script is idle.
            threading.Timer(_GRACE_SECONDS, self._recorder.note_change).start()

    def _end_grace_period(self, line: int | None) -> NoReturn:
        """Print the record again, with a note that the script continued at this line, and exit."""
        with self._exit_lock:
            assert self._record
            self._record.notes.append(
                f"read the network as it is{_at_line(self._read_at_line)}, and left out what "
                f"the script goes on to do{_at_line(line)}"
            )
            self._print_and_exit(self._record)

    def _current_line(self) -> int | None:
        """Return the line of the script that is running now."""
        frame = sys._current_frames()[threading.main_thread().ident or 0]
        stack = traceback.extract_stack(frame)
        lines = [entry.lineno for entry in stack if entry.filename == self._request.path]
        return lines[-1] if lines else None

    def _give_up(self, reason: str) -> NoReturn:
        self._finish(ScriptFailure(reason, self._current_line(), timed_out=True))

    def _failure(self, error: BaseException) -> ScriptFailure:
        failure = ScriptFailure(
            self._describe_error(error), user_script.error_line(Path(self._request.path), error)
        )
        failure.error_type = (
            "SyntaxError" if isinstance(error, SyntaxError) else type(error).__name__
        )
        failure.may_be_python2, failure.missing_module = loading.retry_hints(error, self._request)
        if difference := self._difference_from_mininet(error):
            failure.message += f"; the lab may be the cause, because {difference}"
        return failure

    def _describe_error(self, error: BaseException) -> str:
        if isinstance(error, SystemExit):
            reason = error.code if isinstance(error.code, str) else self._last_output_line()
            return "it exited" if reason is None else f"it exited: {reason}"[:300]
        is_from_lab = isinstance(error, LabError | StubError)
        return (str(error) if is_from_lab else user_script.describe_error(error))[:500]

    def _last_output_line(self) -> str | None:
        """Return the last line that the script printed, which often says why it exited."""
        sys.stdout.flush()
        self._script_output.seek(max(0, os.fstat(_STDOUT).st_size - 2000))
        lines = self._script_output.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else None

    def _difference_from_mininet(self, error: BaseException) -> str | None:
        """Say what the lab does differently from Mininet that could have led to this error."""
        if isinstance(error, SyntaxError | StubError):
            return None
        differences = []
        if self._recorder.last_difference:
            differences.append(self._recorder.last_difference)
        if self._stdin.unanswered_prompts:
            differences.append(f"it {self._stdin.summary()}")
        if differences:
            return ", and ".join(differences)
        if isinstance(error, subprocess.SubprocessError | ConnectionError):
            return "its sandbox has no real root, no network and read-only files"
        if self._request.missing_modules:
            return f"it has only a stub for {join_unique(self._request.missing_modules)}"
        if self._request.python2 and loading.is_only_python2(self._request):
            return "it runs this Python 2 script with the library of Python 3"
        return None

    def _finish(self, failure: ScriptFailure | None) -> NoReturn:
        with self._exit_lock:
            if self._record and failure:
                self._end_grace_period(failure.line)
            self._print_and_exit(self._record or self._make_record(failure))

    def _make_record(self, failure: ScriptFailure | None) -> ScriptRecord:
        try:
            record = self._read_network(is_complete=not failure or failure.timed_out)
        except Exception as error:  # The script must not be able to catch the lab's own error.
            record = ScriptRecord()
            failure = failure or ScriptFailure(
                f"the lab cannot read the script's network: {user_script.describe_error(error)}"
            )
        record.failure = failure
        return record

    def _read_network(self, is_complete: bool) -> ScriptRecord:
        """Read the network from the kernel if it is fully built.

        A half-built network would mislead the user. In that case, return the script's Topo, or
        an empty record if there is no Topo.
        """
        recorder = self._recorder
        topos = [net.topo for net in recorder.nets if getattr(net, "topo", None)]
        if recorder.has_links() and (recorder.is_built() or (is_complete and not topos)):
            from lab.mininet_import.inside import kernel_reader

            return kernel_reader.read_network(recorder, self._daemons)
        return topo_reader.read_network(topos[-1]) if topos else ScriptRecord()

    def _print(self, record: ScriptRecord) -> None:
        if self._stdin.unanswered_prompts and not record.needs_input:
            record.needs_input = True
            if not record.failure:
                record.notes.append(f"the lab {self._stdin.summary()}")
        print(json.dumps(dataclasses.asdict(record)), file=self._record_stream, flush=True)

    def _print_and_exit(self, record: ScriptRecord) -> NoReturn:
        with self._exit_lock:
            self._print(record)
            os._exit(0)


def _at_line(line: int | None) -> str:
    return f" at line {line}" if line else ""


if __name__ == "__main__":
    _ScriptRun(ScriptRequest(**json.loads(sys.argv[1]))).run()
