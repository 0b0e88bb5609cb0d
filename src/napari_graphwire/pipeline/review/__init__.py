"""Looking a rewired graph over: where edges lie, why they scored as they did, what to change."""
