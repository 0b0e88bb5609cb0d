"""Settings, the steps in order, and the result folder."""
