# Python and simlab's dependencies. `simlab build` adds simlab itself, so a change to it rebuilds none of this.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends git less nano procps \
    && rm -rf /var/lib/apt/lists/*

LABEL org.opencontainers.image.title="Python"
ENV PATH=/opt/venv/bin:$PATH LANG=C.UTF-8 SHELL=/bin/bash PIP_DISABLE_PIP_VERSION_CHECK=1
ARG PIP_INDEX_URL
COPY install.sh requirements.lock host-certificates.pem /opt/build/

# One step, and the last: some storage drivers walk the whole image after each.
RUN sh /opt/build/install.sh
