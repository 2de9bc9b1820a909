"""The app's file: `solara run aim_agents/app/main.py --production --no-check-version`."""

from aim_agents.app import page

Page = page()
