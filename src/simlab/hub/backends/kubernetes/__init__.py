"""Sandboxes as pods. The manual's page on Kubernetes has a diagram.

door         The sidecar in each sandbox's pod. It relays the sandbox's unix sockets over mutual TLS.
switchboard  The relay in the hub's pod, at the other end of those connections.
key          The name by which the hub knows a sandbox. A user's server has the key of its account.
route        One socket or port that a door or the switchboard offers.
pass         The permission, in a door's certificate, to use the routes that begin with that word.
"""
