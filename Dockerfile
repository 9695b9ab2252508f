# This image has the lab and everything that it needs. To build the image and start a shell in it:
#   docker build -t router-lab .
#   docker run --rm -it --privileged -p 127.0.0.1:8470:8470 router-lab
#
# Vagrant's Docker provider and the dev container use this image too. They mount your copy of the
# repository over /lab.
ARG BASE=docker.io/library/debian:12-slim
FROM ${BASE}

# A published port cannot reach the container's loopback address, so `lab view` listens on all
# addresses.
ENV LAB_VENV=/opt/lab-venv LAB_VIEW_LISTEN=0.0.0.0 LANG=C.UTF-8
ENV PATH=${LAB_VENV}/bin:${PATH}
WORKDIR /lab

# The Debian packages are installed first, so that Docker can reuse this step after the lab changes.
COPY scripts/setup scripts/
RUN sed -i 's/\r$//' scripts/setup \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        $(bash scripts/setup --list) tcpdump less nano openssh-server tini \
    && rm -r /var/lib/apt/lists/* /etc/ssh/ssh_host_*

# `--build-arg LAB_DAEMONS=1` adds FRR, BIRD and the servers that a lab's nodes can run.
ARG LAB_DAEMONS=
COPY . .
RUN sed -i 's/\r$//' scripts/* && chmod +x scripts/* \
    && PIP_NO_CACHE_DIR=1 scripts/setup ${LAB_DAEMONS:+daemons} \
    && rm -rf /var/lib/apt/lists/* \
    && cp scripts/serve-ssh /usr/local/sbin/

EXPOSE 8470
# A lab cannot exit until some process has reaped its orphaned processes. tini does that.
ENTRYPOINT ["tini", "-s", "--"]
CMD ["bash"]
