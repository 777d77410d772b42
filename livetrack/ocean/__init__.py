"""The sea that an archival tag's record is compared with, and what the methods take from that record."""
