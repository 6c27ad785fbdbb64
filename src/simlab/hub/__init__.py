"""JupyterHub with a sandboxed container for each user."""
