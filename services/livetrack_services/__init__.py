"""The livetrack service: its broker link, journal, scheduler and web interface. Nothing here is public API."""
