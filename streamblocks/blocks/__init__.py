"""The shipped blocks."""

from streamblocks.blocks.air import *  # noqa: F403
from streamblocks.blocks.files import *  # noqa: F403
from streamblocks.blocks.network import *  # noqa: F403
