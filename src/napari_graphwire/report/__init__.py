"""What is said about a run: its summary, its HTML page and their plots."""
