"""How the users of one base station differ."""

_SECTOR_DEG = 120


def user_azimuth_deg(user: int, users: int) -> float:
    """Users stand in the middles of equal parts of the sector."""
    return _SECTOR_DEG * ((user + 0.5) / users - 0.5)


def seed_of_user(seed: int, user: int) -> int:
    """The first user keeps the seed, and the others get ones far from any that people type."""
    return seed + (user << 32)
