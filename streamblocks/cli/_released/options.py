from argparse import Namespace

from streamblocks import Flowgraph, options
from streamblocks.blocks import Estimator
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import ESTIMATOR
from streamblocks.phy import Pilots

_group = OptionGroup(options.add_estimator_options, ESTIMATOR)
add_estimator_options = _group.add


def build_estimator(pilots: Pilots, args: Namespace) -> Estimator:
    return options.build_estimator(pilots, _group.read(args))


def place_estimator(graph: Flowgraph, estimator: Estimator, args: Namespace) -> None:
    options.place_estimator(graph, estimator, _group.read(args))
