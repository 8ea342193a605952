"""Channel-state feedback on plain arrays: codecs that turn a channel into bits, precoders, and scores."""

from streamblocks.feedback.codec import Codec, Setting
from streamblocks.feedback.coders import Decoder, Encoder
from streamblocks.feedback.precoding import precode
from streamblocks.feedback.scores import sgcs, user_rates

__all__ = ["Codec", "Decoder", "Encoder", "Setting", "precode", "sgcs", "user_rates"]
