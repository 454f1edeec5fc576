"""Plumbing that every layer uses: errors, kernels, threads, progress and text."""
