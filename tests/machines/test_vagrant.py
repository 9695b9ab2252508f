"""`vagrant up` with nothing set, from a Windows checkout, on Debian's stock kernel.

It needs root. The guest is emulated in software, so it is also a very slow machine.
"""

import os
import re
import subprocess
from functools import partial
from pathlib import Path

import pytest

from tests.machines.checkout import ROOT, copy_as_on_windows, run

EMULATED = """
Vagrant.configure("2") do |config|
  config.vm.boot_timeout = 1200
  config.vm.provider "libvirt" do |provider|
    provider.driver = "qemu"
    provider.cpu_mode = "custom"
    provider.cpu_model = "qemu64"
    provider.graphics_type = "none"
  end
end
"""
SEE_THE_PAGE = """
import sys, urllib.request
print(urllib.request.urlopen(sys.argv[1], timeout=120).read().decode().count('<svg'))
"""


@pytest.mark.slow
def test_vagrant_up_under_libvirt(tmp_path):
    checkout = copy_as_on_windows(tmp_path / "checkout")
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "Vagrantfile").write_text(EMULATED)
    env = {name: value for name, value in os.environ.items() if not name.startswith("LAB_")}
    env |= {"VAGRANT_HOME": str(tmp_path / "home"), "VAGRANT_CHECKPOINT_DISABLE": "1"}
    env |= {"LAB_BOX_OFFLINE": "1"}

    # Here, with the package mirrors in reach, it makes its box, and then finds no libvirt.
    nowhere = {"LIBVIRT_DEFAULT_URI": f"qemu:///system?socket={tmp_path}/none"}
    first = subprocess.run(["vagrant", "up"], cwd=checkout, env=env | nowhere, capture_output=True)
    assert (checkout / ".vagrant" / "debian-12-libvirt.box").exists(), first

    unshare = ["unshare", "--mount", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
    script = ROOT / "tests" / "machines" / "libvirt_host.sh"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*unshare, "bash", script, tmp_path / "libvirt"], **pipes) as host:
        assert host.stdout.readline() == "ready\n"
        init = Path(f"/proc/{host.pid}/task/{host.pid}/children").read_text().strip()
        there = ["nsenter", "--target", init, "--mount", "--net", "--pid", "env", "-C", checkout]
        in_guest = partial(run, *there, "vagrant", "ssh", "--no-tty", "-c", env=env)

        said = run(*there, "vagrant", "up", env=env)
        assert "Installing collected packages" in said, "provisioning should show progress"
        assert "Ready." in said
        assert in_guest("uname -r; cat /proc/sys/net/core/rmem_max").split()[-1] == "212992"
        assert "r6" in in_guest("scripts/demo")
        assert "Score: 100" in in_guest("lab check pcom")
        tests = "tests/machines/on_a_stock_kernel.py tests/net/test_nothing_uncounted.py"
        in_guest("sudo modprobe -a vxlan ip_gre ipip sit sctp")
        in_guest(f"pytest --noconftest -v -k 'not counters_and_capture' {tests}")

        view = [*there, "vagrant", "ssh", "--no-tty", "-c", "lab up single && timeout 200 lab view"]
        with subprocess.Popen(view, env=env, **pipes) as page:
            try:
                url = next(m[0] for line in page.stdout if (m := re.search(r"http://\S+", line)))
                assert int(run(*there, "/usr/bin/python3", "-c", SEE_THE_PAGE, url)) > 0
            finally:
                host.stdin.close()  # which ends the guest, and ssh with it
