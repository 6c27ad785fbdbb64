apiVersion: v2
name: simlab
description: Notebooks beside galaxy simulations. docs/kubernetes.md has the steps.
# Helm needs it written here. A test keeps it equal to src/simlab/version.py.
version: 0.2.0
# For sidecar containers.
kubeVersion: ">=1.29.0-0"
