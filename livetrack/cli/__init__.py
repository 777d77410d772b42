"""The commands. Their modules import the numerical stack only once a command runs."""
