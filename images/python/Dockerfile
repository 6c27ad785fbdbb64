# Python and simlab's dependencies. simlab itself is added by ../_simlab, so a change to it rebuilds none of this.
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

ENV PATH=/opt/venv/bin:$PATH LANG=C.UTF-8 SHELL=/bin/bash PIP_DISABLE_PIP_VERSION_CHECK=1

# Co-editing slows every start, so it moves to a folder that only project servers look in.
# A read-only container cannot keep bytecode or a font list of its own, so both are made here.
RUN cd /opt/venv && mkdir -p /opt/project/labextensions /opt/project/jupyter_server_config.d \
    && mv share/jupyter/labextensions/@jupyter/ /opt/project/labextensions/ \
    && mv etc/jupyter/jupyter_server_config.d/*collaboration* etc/jupyter/jupyter_server_config.d/*fileid* \
        /opt/project/jupyter_server_config.d/ \
    && rm etc/jupyter/jupyter_server_config.d/*lsp* etc/jupyter/jupyter_server_config.d/notebook_shim.json \
    && python -m compileall -q -x 'site-packages|/tests?/' "$(python -c 'import os; print(os.path.dirname(os.__file__))')" \
    && MPLCONFIGDIR=/opt/cache/matplotlib python -c "import matplotlib.font_manager" \
    && echo /opt/simlab > "$(python -c 'import site; print(site.getsitepackages()[0])')/simlab.pth" \
    && printf '#!/opt/venv/bin/python\nfrom simlab.cli import main\nmain()\n' > bin/simlab && chmod +x bin/simlab

LABEL org.opencontainers.image.title="Python"
