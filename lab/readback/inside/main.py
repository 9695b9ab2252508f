"""Runs a script until its network is complete, and prints the `Record` of that.

The one argument is a `Request`. Wherever the script is at that moment, this process ends.
"""

import dataclasses
import json
import os
import sys
import tempfile
import threading
import traceback
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import NoReturn

from lab import script
from lab.errors import LabError
from lab.readback.inside import declared, loading, no_sandbox, patience
from lab.readback.inside.watch import Watch
from lab.readback.record import Failure, Record, Request
from lab.readback.sandbox import OWN_FOLDER


class _Run:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._answer = os.fdopen(os.dup(1), "w")
        self._output = tempfile.TemporaryFile(dir=OWN_FOLDER if request.sandboxed else None)  # noqa: SIM115
        for standard in (1, 2):
            os.dup2(self._output.fileno(), standard)
        self._ending = threading.RLock()
        self._watch = Watch()

    def run(self) -> NoReturn:
        request = self._request
        if request.sandboxed:
            from lab.readback.inside import stand_ins

            stand_ins.install(self._watch, self._network_is_complete)
        else:
            if request.python2:
                import_module("lab.readback.inside.python2")  # which writes a cache
            no_sandbox.install(lambda topo: self._end(declared.record(topo)))
        patience.start(self._watch, self._out_of_time)
        try:
            names = loading.run(request)
            if not self._watch.has_links():
                topo = declared.find_topo(names, request.arguments)
                if not (request.sandboxed and declared.needs_building(topo)):
                    self._end(declared.record(topo))
                stand_ins.build(topo)
        except BaseException as error:
            is_fine = isinstance(error, SystemExit) and not error.code and self._watch.has_links()
            self._finish(None if is_fine else self._failure(error))
        self._finish(None)

    def _network_is_complete(self) -> None:
        error = sys.exc_info()[1]  # as in `finally: net.stop()`
        if self._watch.has_links():
            self._finish(self._failure(error) if isinstance(error, Exception) else None)

    def _out_of_time(self, frame: FrameType, seconds: float) -> None:
        stack = traceback.extract_stack(frame)
        lines = [entry.lineno for entry in stack if entry.filename == self._request.path]
        why = f"it was still running after {seconds:.0f} s"
        self._finish(Failure(why, lines[-1] if lines else None, timed_out=True))

    def _failure(self, error: BaseException) -> Failure:
        line = script.line_of(Path(self._request.path), error)
        if isinstance(error, SystemExit):
            sys.stdout.flush()
            self._output.seek(max(0, os.fstat(1).st_size - 2000))
            said = self._output.read().decode(errors="replace").strip().splitlines()[-1:]
            said = [error.code] if isinstance(error.code, str) else said
            return Failure(": ".join(["it exited", *said])[:300], line)
        message = str(error) if isinstance(error, LabError) else script.describe(error)
        return Failure(message[:500], line, *loading.remedy(error, self._request))

    def _finish(self, failure: Failure | None) -> NoReturn:
        with self._ending:
            try:
                record = self._read(is_whole=not failure or failure.timed_out)
            except Exception as error:  # the script must not get to catch it
                record = Record()
                failure = failure or Failure(
                    f"its network cannot be read: {script.describe(error)}"
                )
            record.failure = failure
            self._end(record)

    def _read(self, is_whole: bool) -> Record:
        """Half a network would mislead, so that gives its Topo, or nothing."""
        watch = self._watch
        topos = [net.topo for net in watch.nets if getattr(net, "topo", None)]
        if watch.has_links() and (watch.is_built() or (is_whole and not topos)):
            from lab.readback.inside import built

            return built.record(watch)
        return declared.record(topos[-1]) if topos else Record()

    def _end(self, record: Record) -> NoReturn:
        with self._ending:
            print(json.dumps(dataclasses.asdict(record)), file=self._answer, flush=True)
            os._exit(0)


if __name__ == "__main__":
    _Run(Request(**json.loads(sys.argv[1]))).run()
