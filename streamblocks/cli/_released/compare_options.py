from argparse import Namespace

from streamblocks.blocks.model_source import ModelSource
from streamblocks.cli._released import today
from streamblocks.cli._released.later_flags import OptionGroup
from streamblocks.cli._released.released_flags import COMPARE
from streamblocks.options import channel_source, kept_beams
from streamblocks.options.estimator import FLAGS, flags_by_method, sparsity_for

_compare = today("compare")
_group = OptionGroup(_compare.options, COMPARE)
add_compare_options = _group.add


def source_and_methods(args: Namespace) -> tuple[ModelSource, dict[str, Namespace]]:
    """The source, and for each method the options that the downlink would run it with."""
    view = _group.read(args)
    source, methods = channel_source(view), {}
    for name, (method, flags) in flags_by_method(_compare.methods(view), view).items():
        own = {"method": method, "sparsity": sparsity_for(method, view, kept_beams(view), source.antennas)}
        methods[name] = _group.changed(args, dict.fromkeys(FLAGS) | flags | own)
    return source, methods
