id: streamblocks_estimate_pdu_source
label: streamblocks Estimate PDU Source
category: '[streamblocks]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5556

outputs:
-   domain: message
    id: out

templates:
    imports: from gnuradio import zeromq
    make: zeromq.pull_msg_source(${address}, 100)

documentation: |-
    Channel estimates from

        streamblocks run iq_receiver ... --send ADDRESS --send-as pdus

    Each burst gives one PDU: the antenna-domain channel (Nr, Nt) row by row, with seq, shape, noise_var and
    the receiver's other measurements as metadata. This block connects to the address.
    Before GNU Radio 3.10.5, also give the receiver --gnuradio-version.

file_format: 1
