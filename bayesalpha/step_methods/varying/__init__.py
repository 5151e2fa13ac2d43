"""The updates of genetic values that vary between environments, or over time."""
