"""What the support of each point group, as `point_group` measures it, allows one to say."""

from collections.abc import Mapping

CLEAR_SUPPORT = 0.85  # a near-symmetry stays below this
EXPLAINS_DOUBT = 0.7  # this much explains why poses in C1 are not found again
SOME_SUPPORT = 0.45  # uneven views can lower a true group's support this far


def group_shown(support: Mapping[str, float], otherwise: str | None) -> str | None:
    """The largest group with some support: its name if that is clear, and None if not.

    `support` lists the largest group first. Without any such group, the answer is `otherwise`.
    """
    for name, value in support.items():
        if value >= SOME_SUPPORT:
            return name if value >= CLEAR_SUPPORT else None
    return otherwise
