"""The Dockerfile, built from a Windows checkout and run by podman. It needs root."""

import re
import subprocess
import urllib.request

import pytest

from tests.machines.checkout import copy_as_on_windows, run


@pytest.mark.slow
def test_the_image_runs_a_lab_the_checker_and_the_page(podman, tmp_path):
    checkout = copy_as_on_windows(tmp_path / "checkout")
    build = ["build", "--network=host", "--layers=false", "--build-arg=BASE=localhost/base"]
    run(*podman, *build, "--tag=router-lab", checkout)
    start = [*podman, "run", "--rm", "--privileged"]
    start += ["--ulimit=nofile=4096", "--ulimit=nproc=4096"]  # podman may ask for more than we have
    offline = [*start, "--network=none", "router-lab", "bash", "-ec"]
    assert "r6" in run(*offline, "lab doctor; scripts/demo")
    assert "Score: 100" in run(*offline, "lab check pcom")
    starter = "cd /tmp; lab new mine; cd mine; lab check pcom --router ./router || true"
    assert "Score: " in run(*offline, starter)

    plain = [word for word in start if word != "--privileged"] + ["router-lab", "bash", "-ec"]
    for assignment in ("pcom", "ipv4"):
        report = run(*plain, f"cd /tmp; lab check {assignment}")
        assert "Score: 100" in report
        assert "the wires are Unix sockets" in report

    published = ["--network=slirp4netns", "--publish=127.0.0.1:18470:8470", "router-lab"]
    view = [*start, *published, "sh", "-c", "lab up single && timeout 20 lab view"]
    with subprocess.Popen(view, stdout=subprocess.PIPE, text=True) as page:
        url = next(m[0] for line in page.stdout if (m := re.search(r"http://\S+", line)))
        with urllib.request.urlopen(url.replace(":8470", ":18470"), timeout=15) as answer:
            assert b"<svg" in answer.read()
