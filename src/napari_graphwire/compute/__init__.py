"""Where the work runs: blocks, threads, devices, the cluster and memory."""
