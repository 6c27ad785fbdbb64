"""Where a group's Dask cluster is, seen from a container."""

# A folder for each of the user's groups that has workers.
CLUSTERS = "/run/clusters"
SOCKET = "scheduler.sock"
CREDENTIALS = "credentials.pem"
SCHEDULER_PORT = 8786
