set -eu

# With system site packages on, a user's `pip install` falls back to their own home.
python3 -m venv --system-site-packages /opt/venv
cd /opt/venv
bin/pip install --no-cache-dir --no-compile --no-deps --cert /opt/build/host-certificates.pem \
    --requirement /opt/build/requirements.lock
rm /opt/build/host-certificates.pem

# Co-editing slows every start, so it moves to a folder that only project servers look in.
extensions=etc/jupyter/jupyter_server_config.d
mkdir -p /opt/project/labextensions /opt/project/jupyter_server_config.d
mv share/jupyter/labextensions/@jupyter/ /opt/project/labextensions/
mv $extensions/*collaboration* $extensions/*fileid* /opt/project/jupyter_server_config.d/
rm $extensions/*lsp* $extensions/notebook_shim.json

# A read-only container cannot keep bytecode or a font list of its own.
# Some packages carry Python files that are templates, and do not compile.
python -m compileall -qq -j0 -x '/tests?/' lib "$(python -c 'import os; print(os.path.dirname(os.__file__))')" || true
MPLCONFIGDIR=/opt/cache/matplotlib python -c "import matplotlib.font_manager"

echo /opt/simlab >"$(python -c 'import site; print(site.getsitepackages()[0])')/simlab.pth"
printf '#!/opt/venv/bin/python\nfrom simlab.cli import main\nmain()\n' >bin/simlab
chmod +x bin/simlab
