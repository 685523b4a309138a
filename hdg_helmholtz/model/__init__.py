"""The problem: conditions, media, sources, and exact solutions."""
