from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from streamblocks._checks import whole_number
from streamblocks.block import Block
from streamblocks.blocks.live_snr import LiveSnr
from streamblocks.feedback.precoding import MAX_SNR_DB, MAX_USERS, check_precoder, precode
from streamblocks.frame import Frame
from streamblocks.port import Port

DIRECTIONS = ("Nt", "layers", "subbands")


class Precoder(LiveSnr, Block):
    """Joins the users' directions into a precoder (users, Nt, layers, subbands) with unit columns.

    The inputs are user0, user1 and so on. The precoder is zero until every user has reported.

    users:  how many there are
    method: "mrt", "zf" or "rzf", as for `feedback.precode`
    snr_db: of the data, which sets the regularisation of rzf

    Example: Precoder(users=4, method="rzf", snr_db=20)
    """

    inputs: tuple[Port, ...] = (Port("user0", "directions", DIRECTIONS),)
    outputs: tuple[Port, ...] = (Port("out", "precoder", ("users", *DIRECTIONS)),)
    stateless = True
    live = ("snr_db",)
    _max_snr_db = MAX_SNR_DB

    def __init__(self, users: int, method: str = "rzf", snr_db: float = 20.0) -> None:
        check_precoder(method, 1, 1)
        self._method, self.snr_db = method, snr_db
        users = whole_number("users", users, high=MAX_USERS)
        self.inputs = tuple(Port(f"user{user}", "directions", DIRECTIONS) for user in range(users))
        self.outputs = (Port("out", "precoder", (users, *DIRECTIONS)),)

    def resolve_outputs(self, inputs: Mapping[str, Port]) -> tuple[Port, ...]:
        match inputs["user0"].shape:
            case (int(antennas), int(layers), _):
                check_precoder(self._method, len(self.inputs) * layers, antennas)
        return super().resolve_outputs(inputs)

    def process(self, *users: Frame) -> Frame:
        directions = np.array([frame.data for frame in users])
        has_all = directions.any(axis=1).all()
        W = precode(directions, self._method, self._snr_db) if has_all else 0 * directions
        return users[0].replace(kind="precoder", data=W.astype(np.complex64), metrics={})

    def setting(self) -> str:
        return f"{self._method} for {len(self.inputs)} users"
