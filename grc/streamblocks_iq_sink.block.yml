id: streamblocks_iq_sink
label: streamblocks IQ Sink
category: '[streamblocks]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5555
-   id: antennas
    label: Receive Antennas
    dtype: int
    default: '1'

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ antennas > 0 }

templates:
    imports: from gnuradio import zeromq
    make: zeromq.push_sink(gr.sizeof_gr_complex, ${antennas}, ${address}, 100, True, 4)

documentation: |-
    Sends IQ and its stream tags to

        streamblocks run iq_receiver --pilots P.npy --input ADDRESS --pass-tags --samples-per-symbol X

    For several receive antennas, join their streams with Streams to Vector and add --vlen N.
    This block binds the address. It queues only four messages, because GNU Radio discards what is still
    queued one second after a flowgraph ends.

file_format: 1
