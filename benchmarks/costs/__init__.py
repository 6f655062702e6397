"""Speed and memory, each as a ratio to a peer measured in the same run. `make bench` runs these."""
