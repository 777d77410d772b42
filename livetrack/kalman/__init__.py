"""Kalman analyses of light-based tracks (Sibert et al. 2003 and 2006)."""
