"""What has no physics in it: checks, warnings, the progress bar, safe writes, a queue."""
