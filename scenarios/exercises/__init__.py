"""Three classroom exercises. Each docstring sets the task, and the code is a solution."""
