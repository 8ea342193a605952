"""The reference signals of 3GPP TS 38.211 (NR) and TS 36.211 (LTE)."""
