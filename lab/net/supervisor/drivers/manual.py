"""This module has the driver of a VNS router that the user starts, perhaps in a debugger."""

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
    """A ManualDriver starts no program. It serves each router that connects, one at a time."""

    _accept_thread: threading.Thread | None = None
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
        self._accept_thread = threading.Thread(target=self._serve, args=(listener,), daemon=True)
        self._accept_thread.start()

    def stop(self, gently: bool) -> None:
        """Stop serving. The router is the user's own process, so it is only asked to exit."""
        self._is_stopped = True
        if self._accept_thread:
            self._accept_thread.join()

    def is_ready(self) -> bool:
        return True

    def exit_reason(self) -> ExitReason | None:
        if self._is_stopped:
            return STOPPED
        server = self._server
        if server and server.is_open and not server.finished.is_set():
            return None
        return WAITING_FOR_USER

    def program_state(self) -> ProgramState:
        return ProgramState(self.exit_reason(), listening=not self.exit_reason())

    def _serve(self, listener: socket.socket) -> None:
        """Wait for routers to connect.

        Each `VnsServer` is made only when its router connects, so that it has no earlier frames.
        """
        with listener, selectors.DefaultSelector() as selector:
            selector.register(listener, selectors.EVENT_READ)
            while not self._is_stopped:
                if selector.select(_POLL_INTERVAL):
                    self._serve_one(listener)

    def _serve_one(self, listener: socket.socket) -> None:
        """Serve the router that is connecting, until it disconnects or the driver is stopped."""
        try:
            self.require_interfaces()
        except LabError as error:
            self._note(str(error))
            client, _ = listener.accept()
            client.close()
            return
        self.start_sniffer()
        self._server = server = self.new_server(listener.dup())
        self._note("a router has connected")
        while not self._is_stopped and not server.finished.wait(_POLL_INTERVAL):
            pass
        if self._is_stopped:
            server.send_close()
        else:
            self._note(f"the router {server.failure or 'has closed its connection'}")
        server.close()
        if self._sniffer:
            self._sniffer.close()
