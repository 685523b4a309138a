"""The one adaptive loop, its goals, and how they refine."""
