"""The enhanced Type II codebook of Release 16: TS 38.214 clause 5.2.2.2.5."""
