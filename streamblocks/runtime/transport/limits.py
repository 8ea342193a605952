"""The bounds that keep memory and queueing delay small."""

QUEUE_SECONDS = 0.025
"""An edge holds about as many frames as its consumer takes in this time."""

MIN_WINDOW = 2
MAX_WINDOW = 512
"""Frames in flight on one edge."""

MAX_EDGE_BYTES = 16 * 2**20
"""Bytes in flight on one edge. One more frame may pass it."""

MAX_BATCH = 256
BATCH_BYTES = 2**19
"""Of one call, one message and the queue between blocks of one process. More would fall out of the cache."""

LOSSY_BACKLOG = 64
"""Frames that a lossy edge keeps for a consumer that is behind, unless its window is larger."""

JOIN_FRAMES = 4096
JOIN_BYTES = 64 * 2**20
"""What one input of a join holds while another has nothing."""

FLUSH_NS = 2_000_000
"""A block that yields frame after frame has its output sent on at least this often."""

POLL_SECONDS = 0.1
POLL_MILLISECONDS = int(POLL_SECONDS * 1000)
"""The longest that a waiting stage goes without looking for commands."""

LOOK_NS = 500_000
"""A busy stage looks at its sockets this often."""

NO_SLEEP_NS = 50_000
"""A receive that returns sooner than this did not sleep, so more messages may be waiting."""

CONNECT_SECONDS = 30
"""How long a worker tries to reach its supervisor."""
