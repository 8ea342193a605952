from streamblocks.options import add_pilot_options, load_pilots

__all__ = ["add_pilot_options", "load_pilots"]
