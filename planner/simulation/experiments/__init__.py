"""The papers' experiments, with their own parameters wherever they give them."""
