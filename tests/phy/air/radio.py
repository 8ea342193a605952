"""A transmit filter, a channel and a poor radio, all made of GNU Radio's own blocks."""

import json

import numpy as np

SCRIPT = """
    import json, sys
    from gnuradio import analog, blocks, channels, filter, gr

    def stages(sampling=1, delay=0, ppm=0, offset=0, dc_db=None, imbalance=False, echo_db=None, rail=None,
               bits=None, snr_db=30):
        fine = 8 if sampling == 1 else 20  # samples per symbol, before the receiver's clock picks its own
        if sampling != 1 or delay:
            taps = filter.firdes.root_raised_cosine(fine, fine, 1, 0.35, 16 * fine + 1)
            yield filter.interp_fir_filter_ccf(fine, taps)
            if sampling == 1:  # a matched filter, but no symbol timing
                yield filter.fir_filter_ccf(1, [tap / fine for tap in taps])
                yield blocks.delay(gr.sizeof_gr_complex, round(delay * fine) + fine - 1)
                yield blocks.keep_one_in_n(gr.sizeof_gr_complex, fine)
            else:
                yield blocks.delay(gr.sizeof_gr_complex, round(delay * fine))
                yield filter.mmse_resampler_cc(0, fine / sampling / (1 + ppm * 1e-6))
        paths = [1] + ([] if echo_db is None else [0] * (round(sampling) - 1) + [10 ** (echo_db / 20)])
        noise = (sampling * 10 ** (-snr_db / 10)) ** 0.5
        yield channels.channel_model(noise, offset / sampling, 1.0, paths, 7)
        if imbalance:
            yield channels.iqbal_gen(1, 5, 1)
        if dc_db is not None:
            yield blocks.add_const_cc(10 ** (dc_db / 20) * (0.6 - 0.8j))
        if rail:
            yield blocks.complex_to_float(), analog.rail_ff(-rail, rail), analog.rail_ff(-rail, rail)
        if bits:
            yield blocks.multiply_const_cc(24)
            yield blocks.complex_to_interleaved_char()

    graph = gr.top_block()
    for path, options in json.loads(sys.argv[1]).items():
        last = blocks.file_source(gr.sizeof_gr_complex, "symbols.cf32")
        for stage in stages(**options):
            if isinstance(stage, tuple):
                (split, *rails), stage = stage, blocks.float_to_complex()
                graph.connect(last, split)
                for port, limit in enumerate(rails):
                    graph.connect((split, port), limit, (stage, port))
            else:
                graph.connect(last, stage)
            last = stage
        graph.connect(last, blocks.file_sink(last.output_signature().sizeof_stream_item(0), path))
    graph.run()
"""


def through_each(gnuradio, symbols, radios):
    """For symbols of unit power: a recording in the current directory for each dict of impairments."""
    np.pad(symbols[0], (100, 2000)).astype(np.complex64).tofile("symbols.cf32")
    paths = {f"{index}.{'cs8' if each.get('bits') else 'cf32'}": each for index, each in enumerate(radios)}
    gnuradio.run(SCRIPT, json.dumps(paths))
    return list(paths)


def through(gnuradio, symbols, **impairments):
    return through_each(gnuradio, symbols, [impairments])[0]
