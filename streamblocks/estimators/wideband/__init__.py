"""The methods for pilots that have subcarriers."""
