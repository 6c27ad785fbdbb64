# The JupyterHub project's proxy, from Debian.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends node-configurable-http-proxy \
    && rm -rf /var/lib/apt/lists/*

ENV NODE_PATH=/usr/share/nodejs
COPY proxy.js /opt/
