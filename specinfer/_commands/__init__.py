"""The commands of the CLI. They import the numerical stack only when run."""
