"""Genotypes, maps and records: their checks, and how they are joined."""
