# Built by `simlab build`, which adds simlab itself and the host's pip settings to this folder's files.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends git less nano procps \
    && rm -rf /var/lib/apt/lists/*

# With system site packages on, a user's `pip install` falls back to their own home.
ARG PIP_INDEX_URL
COPY requirements.lock host-certificates.pem /opt/build/
RUN python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --no-deps --cert /opt/build/host-certificates.pem \
        --requirement /opt/build/requirements.lock
