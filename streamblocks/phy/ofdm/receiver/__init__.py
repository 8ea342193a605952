"""The OFDM receiver, from samples to each burst's unscrambled pilots.

`synchroniser` is the main loop. `prefix_search`, then `grid_search` or `cell_search`, give hypotheses, which
`verification` tests. `tracker` then demodulates burst after burst, with `pilot_detection`, `timing_tracking`
and `carrier_tracking`.

For a cell of which nothing is known, `cell_receiver` comes first. It finds the cell with `sync_search`, and
its settings with `lte_survey`. `ssb` is the main loop for SS/PBCH blocks.
"""
