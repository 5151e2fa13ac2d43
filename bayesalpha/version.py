"""The release. Raise it when a checkpoint's steps or stored data would no longer match."""

__version__ = "0.1.0"
