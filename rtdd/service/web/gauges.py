"""The figures that /metrics gives Prometheus."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from rtdd.service import set_aside
from rtdd.service.parts import STATES, Part
from rtdd.service.store import PICKS, WAVEFORMS, Store


@dataclass(frozen=True, eq=False)
class Gauges(Collector):
    """Reads them from the store and the parts whenever they are asked for."""

    store: Store
    parts: Sequence[Part]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """The counts of events and of failed items, and the state of each part."""
        store, event, parts = self.store, self.store.event.c, self.parts
        states = {
            "relocated": event.solution.is_not(None),
            "set_aside": set_aside.events_without_solution(store),
            "waiting": event.stage == PICKS,
            "awaiting_waveforms": event.stage == WAVEFORMS,
            "withdrawn": event.withdrawn,
        }
        counts = {(state,): store.count(store.event, condition) for state, condition in states.items()}
        yield _family("rtdd_events", "Events that were accepted, by their state", ["state"], counts)
        up = {(part.name,): part.is_up for part in parts}
        yield _family("rtdd_up", "Whether a part neither fails nor is stalled", ["part"], up)
        doing = {(part.name, state): now == state for part in parts for now in [part.state] for state in STATES}
        yield _family("rtdd_part_state", "What a part is doing", ["part", "state"], doing)
        ended = {(part.name,): part.succeeded for part in parts if part.succeeded}
        yield _family("rtdd_last_success_timestamp_seconds", "When a part's latest good step ended", ["part"], ended)
        for name, text, count in (
            ("rtdd_deliveries_waiting", "Solutions that have yet to be handed on", store.count(store.delivery)),
            (
                "rtdd_deliveries_failed",
                "Those of them that have failed at least once",
                store.count(store.delivery, store.delivery.c.attempts > 0),
            ),
            ("rtdd_refusals", "Files and events that could not be read", store.count(store.refusal)),
        ):
            yield GaugeMetricFamily(name, text, count)


def _family(name: str, text: str, labels: list[str], values: Mapping[Any, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(name, text, labels=labels)
    for key, value in values.items():
        family.add_metric(key, value)
    return family
