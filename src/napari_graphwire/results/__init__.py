"""The result folder: what is saved, how, and its migrations."""
