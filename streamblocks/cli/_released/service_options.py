from argparse import Namespace

from streamblocks.blocks import FrameSink, FrameSource
from streamblocks.cli._released import rx_array_of, tell_rx_array, today
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import SERVICE
from streamblocks.phy import Pilots

_service = today("estimator_service")
_group = OptionGroup(_service.socket_options, SERVICE)
add_service_options = _group.add


def service_sockets(pilots: Pilots, args: Namespace) -> tuple[FrameSource, FrameSink]:
    rx_array = rx_array_of(args)
    requests, replies = _service.sockets(pilots, rx_array, _group.read(args))
    tell_rx_array(requests, rx_array)
    return requests, replies
