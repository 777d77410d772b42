"""The link on board, between a broker and a plotter or an autopilot. It loads none of the numerical stack."""
