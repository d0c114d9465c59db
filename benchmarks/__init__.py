"""Peers, data loaders and the commands that produce the figures in docs/."""
