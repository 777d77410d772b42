"""The filter, recovery, smoothers and estimates."""
