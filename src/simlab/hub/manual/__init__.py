"""The manual as a web site, which the hub builds from docs/ and serves."""
