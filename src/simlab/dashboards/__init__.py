"""Linked dashboards for notebooks."""
