"""The steps that the paper leaves to ASPIRE, run in a child process."""
