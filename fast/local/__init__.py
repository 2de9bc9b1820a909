"""The engine for local rules. Start with `plain_twin` in `thinning.py`, which any rule can use.

A rule that reads only its own site goes to `site_clocks.py`, which is faster.
"""
