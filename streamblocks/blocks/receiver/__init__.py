"""The blocks and the stream handling that the single-carrier and the OFDM receiver share."""
