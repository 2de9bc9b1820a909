"""`python -m aim_agents` is the `aim-agents` command."""

from aim_agents.cli import main

if __name__ == "__main__":
    main()
