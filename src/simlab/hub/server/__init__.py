"""What runs inside a user's container. It imports nothing of the hub's, to start fast."""
