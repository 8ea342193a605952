id: streamblocks_estimate_source
label: streamblocks Estimate Source
category: '[streamblocks]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5556
-   id: antennas
    label: Transmit Antennas
    dtype: int
    default: '256'

outputs:
-   domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ antennas > 0 }

templates:
    imports: from gnuradio import zeromq
    make: zeromq.pull_source(gr.sizeof_gr_complex, ${antennas}, ${address}, 100, True, -1)

documentation: |-
    Channel estimates from

        streamblocks run iq_receiver ... --send ADDRESS

    Each burst gives one vector a receive antenna, in the antenna domain. Its first vector has the stream
    tags seq, noise_var and the receiver's other measurements. This block connects to the address.

file_format: 1
