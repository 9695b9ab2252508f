"""A VNS router that the user starts in a terminal of their own, perhaps under a debugger."""

import selectors
import shlex
import socket
import threading

from lab.common.errors import LabError
from lab.net.channel.calls import STOPPED, WAITING_FOR_USER, ExitReason, ProgramState
from lab.net.supervisor.drivers.vns import VnsDriver
from lab.topology.model import IoMethod

_PROGRAMS = {IoMethod.VNS: "./sr", IoMethod.VNS_JAVA: "java -jar VirtualNetwork.jar"}
_POLL_INTERVAL = 0.1


class ManualDriver(VnsDriver):
    """It serves one router after another, for as long as it is not stopped."""

    _server: threading.Thread | None = None
    _is_stopped = True

    def start(self, table: str | None) -> None:
        node = self.context.node
        arguments = self.write_files(self.write_table(table))
        self._note(
            f"to start the router of {node.name}, run `lab exec {node.hostname} -- "
            f"{_PROGRAMS[node.io_method]} {shlex.join(arguments)}`"
        )
        listener = self.open_listener()
        listener.listen(1)
        self._is_stopped = False
        self._server = threading.Thread(target=self._serve, args=(listener,), daemon=True)
        self._server.start()

    def stop(self, gently: bool) -> None:
        """The router is the user's process, so it is only asked to end."""
        self._is_stopped = True
        if self._server:
            self._server.join()

    def is_ready(self) -> bool:
        return True

    def exit_reason(self) -> ExitReason | None:
        if self._is_stopped:
            return STOPPED
        bridge = self._bridge
        return (
            None if bridge and bridge.is_open and not bridge.finished.is_set() else WAITING_FOR_USER
        )

    def program_state(self) -> ProgramState:
        return ProgramState(self.exit_reason(), listening=not self.exit_reason())

    def _serve(self, listener: socket.socket) -> None:
        """A bridge is made only when a router calls, so that it gets no frames from before."""
        with listener, selectors.DefaultSelector() as selector:
            selector.register(listener, selectors.EVENT_READ)
            while not self._is_stopped:
                if selector.select(_POLL_INTERVAL):
                    self._serve_one(listener)

    def _serve_one(self, listener: socket.socket) -> None:
        try:
            self.require_interfaces()
        except LabError as error:
            self._note(str(error))
            listener.accept()[0].close()
            return
        self.start_sniffer()
        self._bridge = bridge = self.new_server(listener.dup())
        self._note("a router has connected")
        while not self._is_stopped and not bridge.finished.wait(_POLL_INTERVAL):
            pass
        if self._is_stopped:
            bridge.send_close()
        else:
            self._note(f"the router {bridge.failure or 'has closed its connection'}")
        bridge.close()
        if self._listener:
            self._listener.close()
