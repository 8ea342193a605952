"""What the single-carrier and the OFDM receiver share: front end, link report and diagnosis."""
