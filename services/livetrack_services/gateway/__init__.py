"""From a receiver to the broker: source, framing, spool, sender. None of it may load the numerical stack."""
