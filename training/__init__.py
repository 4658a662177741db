"""Makes the weights of the automatic guide. README.md says how."""
