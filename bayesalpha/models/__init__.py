"""The factories: each returns a `pm.Model` that knows its own samplers."""
