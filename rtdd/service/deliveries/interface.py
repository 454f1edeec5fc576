"""What every delivery does."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from rtdd.service.solved_event import SolvedEvent


class Delivery(ABC):
    """A receiver of solutions. The service feeds each one from a thread of its own."""

    name: ClassVar[str]
    """What the log, /health and /metrics call it. The store files waiting solutions under it, so it must not change."""
    takes_whole_event: ClassVar[bool] = False
    """Whether it hands on more than the solution, and so is called again when the magnitude or the type changes."""

    @classmethod
    @abstractmethod
    def from_flag(cls, value: Any, database_url: str) -> Self:
        """The delivery that the flag's value asks for. Raises InputError if the value is wrong.

        `database_url` is that of the observatory's database, and empty if none was named.
        """

    @property
    def is_ready(self) -> bool:
        """Whether it is worth a try just now."""
        return True

    @abstractmethod
    def deliver(self, event: SolvedEvent) -> None:
        """Hand one solution or withdrawal on, or raise to be given it again later. After a kill one may come twice."""
