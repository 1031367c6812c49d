"""Run the chapters' code: the kernels, and the answers that one build keeps for the next."""
