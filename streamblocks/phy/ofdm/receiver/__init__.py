"""The OFDM receiver, from samples to each burst's unscrambled pilots.

`synchroniser` is the main loop. `prefix_search`, then `grid_search` or `cell_search`, give hypotheses, which
`verification` tests. `tracker` then demodulates burst after burst, with `pilot_detection`, `timing_tracking`
and `carrier_tracking`.
"""
