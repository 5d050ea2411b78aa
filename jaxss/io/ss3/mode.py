"""The choice between what a file asks for and what SS3 makes of it, where the two differ."""

from typing import NamedTuple

from jaxss.base.errors import note


class Mode(NamedTuple):
    """How a folder is read. With `as_ss3`, SS3's own faults are repeated, so that its numbers come back."""

    as_ss3: bool = False

    def follows_ss3(self, here: str, there: str, where: str) -> bool:
        """Whether to do `there`, as SS3 does. If not, a note says that jaxss does `here`, and names the flag."""
        if not self.as_ss3:
            note(f"{here}. SS3 {there}, so its answer will differ. --as-ss3 gives SS3's.", where)
        return self.as_ss3
