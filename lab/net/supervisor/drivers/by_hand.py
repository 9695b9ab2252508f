"""A VNS router that the user starts in a terminal of their own, perhaps under a debugger."""

import selectors
import shlex
import socket
import threading

from lab.errors import LabError
from lab.net.channel.calls import STOPPED, WAITING, Ending, ProgramState
from lab.net.supervisor.drivers.vns import VnsDriver
from lab.topology.model import Via

_PROGRAMS = {Via.VNS: "./sr", Via.VNS_JAVA: "java -jar VirtualNetwork.jar"}
_SECONDS_BETWEEN_LOOKS = 0.1


class ByHandDriver(VnsDriver):
    """It serves one router after another, for as long as it is not stopped."""

    _server: threading.Thread | None = None
    _is_stopped = True

    def start(self, table: str | None) -> None:
        node = self.site.node
        arguments = self.write_files(self.write_table(table))
        self._note(
            f"to start the router of {node.name}, run `lab exec {node.hostname} -- "
            f"{_PROGRAMS[node.via]} {shlex.join(arguments)}`"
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

    def ready(self) -> bool:
        return True

    def ending(self) -> Ending | None:
        if self._is_stopped:
            return STOPPED
        bridge = self._bridge
        return None if bridge and bridge.is_open and not bridge.ended.is_set() else WAITING

    def state(self) -> ProgramState:
        return ProgramState(self.ending(), listening=not self.ending())

    def _serve(self, listener: socket.socket) -> None:
        """A bridge is made only when a router calls, so that it gets no frames from before."""
        with listener, selectors.DefaultSelector() as selector:
            selector.register(listener, selectors.EVENT_READ)
            while not self._is_stopped:
                if selector.select(_SECONDS_BETWEEN_LOOKS):
                    self._serve_one(listener)

    def _serve_one(self, listener: socket.socket) -> None:
        try:
            self.require_interfaces()
        except LabError as error:
            self._note(str(error))
            listener.accept()[0].close()
            return
        self.overhear()
        self._bridge = bridge = self.new_bridge(listener.dup())
        self._note("a router has connected")
        while not self._is_stopped and not bridge.ended.wait(_SECONDS_BETWEEN_LOOKS):
            pass
        if self._is_stopped:
            bridge.say_goodbye()
        else:
            self._note(f"the router {bridge.failure or 'has closed its connection'}")
        bridge.close()
        if self._listener:
            self._listener.close()
