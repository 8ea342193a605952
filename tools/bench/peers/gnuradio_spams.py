"""GNU Radio with a Python block that calls SPAMS `omp` on all waiting bursts. Runs in GNU Radio's Python.

Arguments: a .npz file with S, bursts and truth, and the number of bursts to send. Prints JSON.
"""

import json
import sys
import time

import numpy as np
import spams
from gnuradio import blocks, gr

BEAMS = 16


class SpamsOmp(gr.sync_block):
    def __init__(self, S):
        length, antennas = S.shape
        super().__init__("spams_omp", [(np.complex64, length)], [(np.complex64, antennas)])
        self.norms = np.linalg.norm(S, axis=0).astype(np.float32)
        self.dictionary = np.asfortranarray(S / self.norms, np.float32)
        self.failed = False
        self.set_min_output_buffer(1024)  # SPAMS is fastest on large batches

    def work(self, inputs, outputs):
        bursts = inputs[0]
        parts = np.concatenate([bursts.real, bursts.imag]).T
        # Unless eps and lambda1 are given, SPAMS in single precision at times returns zeros, very fast.
        sparse = spams.omp(parts, self.dictionary, L=BEAMS, eps=0.0, lambda1=0.0, numThreads=1)
        self.failed |= sparse.nnz < len(bursts)
        beams = sparse.toarray().T / self.norms
        outputs[0].real, outputs[0].imag = beams[: len(bursts)], beams[len(bursts) :]
        return len(bursts)


def run(S, bursts, count, sink):
    source = blocks.vector_source_c(bursts.ravel(), True, len(S))
    head = blocks.head(gr.sizeof_gr_complex * len(S), count)
    for block in (source, head):
        block.set_min_output_buffer(1024)
    graph, estimator = gr.top_block(), SpamsOmp(S)
    graph.connect(source, head, estimator, sink)
    start = time.perf_counter()
    graph.run()
    if estimator.failed:
        sys.exit("SPAMS returned empty estimates")
    return count / (time.perf_counter() - start)


def main():
    with np.load(sys.argv[1]) as problem:
        S, bursts, truth = problem["S"], problem["bursts"][:, 0], problem["truth"][:, 0]
    antennas = S.shape[1]
    kept = blocks.vector_sink_c(antennas)
    run(S, bursts, len(bursts), kept)
    errors = np.sum(abs(np.reshape(kept.data(), truth.shape) - truth) ** 2, 1) / np.sum(abs(truth) ** 2, 1)
    rate = run(S, bursts, int(sys.argv[2]), blocks.null_sink(gr.sizeof_gr_complex * antennas))
    print(json.dumps({"bursts_per_second": rate, "nmse_db": float(10 * np.log10(errors.mean()))}))


if __name__ == "__main__":
    main()
