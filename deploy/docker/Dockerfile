# From the top of the checkout: docker build -f deploy/docker/Dockerfile -t mmcfs .
ARG BASE=python:3.13-slim

FROM $BASE AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY mmcfs_daemon mmcfs_daemon
COPY simulation simulation
RUN python -m venv /opt/mmcfs && /opt/mmcfs/bin/pip install --no-cache-dir ".[netconf]"

FROM $BASE
# ssh is for the FRR driver, and needs its user to be in /etc/passwd.
RUN apt-get update && apt-get install -y --no-install-recommends openssh-client && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /var/lib/mmcfs mmcfs
COPY --from=build /opt/mmcfs /opt/mmcfs
ENV PATH=/opt/mmcfs/bin:$PATH
USER 10001:10001
VOLUME /var/lib/mmcfs
EXPOSE 9470
ENTRYPOINT ["mmcfs"]
CMD ["run", "/etc/mmcfs/config.yaml"]
