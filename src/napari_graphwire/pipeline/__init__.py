"""Settings, the run, what a change makes stale, and the steps."""
