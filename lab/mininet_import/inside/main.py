"""Runs a script until its network is complete, and prints the `Record` of that.

The one argument is a `Request`. The network is complete at the script's first prompt, where it
stops its network, or where it ends or fails. After a prompt or a stop the script runs on for a
moment. If it then sets out to change the network, the record is printed again, with a note.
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


class _ScriptRun:
    def __init__(self, request: ScriptRequest) -> None:
        self._request = request
        self._answer = os.fdopen(os.dup(1), "w")
        self._output = tempfile.TemporaryFile(dir=RUNTIME_FOLDER if request.sandboxed else None)  # noqa: SIM115
        for standard in (1, 2):
            os.dup2(self._output.fileno(), standard)
        self._ending = threading.RLock()
        self._recorder = Recorder()
        self._daemons = DaemonTracker(self._recorder)
        self._questions = ScriptStdin(request.stdin, self._recorder, self._give_up)
        self._record: ScriptRecord | None = None
        """The complete network, while the script runs on."""
        self._read_at: int | None = None

    def run(self) -> NoReturn:
        request = self._request
        self._prepare()
        try:
            names = loading.run(request)
            if not self._recorder.has_links():
                topo = topo_reader.find_topo(names, request.arguments)
                if not (request.sandboxed and topo_reader.needs_building(topo)):
                    self._end(topo_reader.read_network(topo))
                topo_reader.build(topo)
        except BaseException as error:
            has_exited = isinstance(error, SystemExit) and not error.code
            is_fine = has_exited and self._recorder.has_links()
            self._finish(None if is_fine else self._failure(error))
        self._finish(None)

    def _prepare(self) -> None:
        self._questions.install()
        if self._request.sandboxed:
            environment.install(self._recorder)
            from lab.mininet_import.inside import commands, hooks, stubs

            stubs.install(self._recorder)
            hooks.install(self._recorder, self._network_is_complete)
            commands.install(self._recorder, self._daemons)
            files.install(self._recorder)
        else:
            if self._request.python2:
                import_module("lab.mininet_import.inside.python2")  # which writes a cache
            no_sandbox.install(lambda topo: self._end(topo_reader.read_network(topo)))
        watchdog.start(
            self._recorder,
            lambda seconds: self._give_up(f"it was still running after {seconds:.0f} s"),
        )

    def _network_is_complete(self) -> None:
        error = sys.exc_info()[1]  # as in `finally: net.stop()`
        with self._ending:
            if self._record or not self._recorder.has_links():
                return
            if isinstance(error, Exception):
                self._finish(self._failure(error))
            self._record, self._read_at = self._read(None), self._line()
            self._print(self._record)
            self._recorder.on_change = lambda: self._end_running_on(self._line())
            threading.Timer(_GRACE_SECONDS, self._recorder.note_change).start()

    def _end_running_on(self, line: int | None) -> NoReturn:
        with self._ending:
            assert self._record
            self._record.notes.append(
                f"read the network as it is{_at(self._read_at)}, and left out what the script "
                f"goes on to do{_at(line)}"
            )
            self._end(self._record)

    def _line(self) -> int | None:
        """Return the line of the script that is running now."""
        frame = sys._current_frames()[threading.main_thread().ident or 0]
        stack = traceback.extract_stack(frame)
        lines = [entry.lineno for entry in stack if entry.filename == self._request.path]
        return lines[-1] if lines else None

    def _give_up(self, reason: str) -> NoReturn:
        self._finish(ScriptFailure(reason, self._line(), timed_out=True))

    def _failure(self, error: BaseException) -> ScriptFailure:
        failure = ScriptFailure(
            self._describe(error), user_script.error_line(Path(self._request.path), error)
        )
        failure.error_type = (
            "SyntaxError" if isinstance(error, SyntaxError) else type(error).__name__
        )
        failure.may_be_python2, failure.missing_module = loading.retry_hints(error, self._request)
        if difference := self._difference(error):
            failure.message += f"; the lab may be the cause, because {difference}"
        return failure

    def _describe(self, error: BaseException) -> str:
        if isinstance(error, SystemExit):
            sys.stdout.flush()
            self._output.seek(max(0, os.fstat(1).st_size - 2000))
            said = self._output.read().decode(errors="replace").strip().splitlines()[-1:]
            said = [error.code] if isinstance(error.code, str) else said
            return ": ".join(["it exited", *said])[:300]
        is_ours = isinstance(error, LabError | StubError)
        return (str(error) if is_ours else user_script.describe_error(error))[:500]

    def _difference(self, error: BaseException) -> str | None:
        """Say what the lab does differently from Mininet that could have led to this error."""
        if isinstance(error, SyntaxError | StubError):
            return None
        differences = []
        if self._recorder.last_difference:
            differences.append(self._recorder.last_difference)
        if self._questions.unanswered_prompts:
            differences.append(f"it {self._questions.summary()}")
        if differences:
            return ", and ".join(differences)
        if isinstance(error, subprocess.SubprocessError | ConnectionError):
            return "its sandbox has no real root, no network and read-only files"
        if self._request.missing_modules:
            return f"it has only a stand-in for {join_unique(self._request.missing_modules)}"
        if self._request.python2 and loading.is_only_python2(self._request):
            return "it runs this Python 2 script with the library of Python 3"
        return None

    def _finish(self, failure: ScriptFailure | None) -> NoReturn:
        with self._ending:
            if self._record and failure:
                self._end_running_on(failure.line)
            self._end(self._record or self._read(failure))

    def _read(self, failure: ScriptFailure | None) -> ScriptRecord:
        try:
            record = self._network(is_whole=not failure or failure.timed_out)
        except Exception as error:  # the script must not get to catch it
            record = ScriptRecord()
            failure = failure or ScriptFailure(
                f"the lab cannot read its network: {user_script.describe_error(error)}"
            )
        record.failure = failure
        return record

    def _network(self, is_whole: bool) -> ScriptRecord:
        """Half a network would mislead, so that gives its Topo, or nothing."""
        recorder = self._recorder
        topos = [net.topo for net in recorder.nets if getattr(net, "topo", None)]
        if recorder.has_links() and (recorder.is_built() or (is_whole and not topos)):
            from lab.mininet_import.inside import kernel_reader

            return kernel_reader.read_network(recorder, self._daemons)
        return topo_reader.read_network(topos[-1]) if topos else ScriptRecord()

    def _print(self, record: ScriptRecord) -> None:
        if self._questions.unanswered_prompts and not record.needs_input:
            record.needs_input = True
            if not record.failure:
                record.notes.append(f"the lab {self._questions.summary()}")
        print(json.dumps(dataclasses.asdict(record)), file=self._answer, flush=True)

    def _end(self, record: ScriptRecord) -> NoReturn:
        with self._ending:
            self._print(record)
            os._exit(0)


def _at(line: int | None) -> str:
    return f" at line {line}" if line else ""


if __name__ == "__main__":
    _ScriptRun(ScriptRequest(**json.loads(sys.argv[1]))).run()
