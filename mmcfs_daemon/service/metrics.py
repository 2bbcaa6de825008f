"""Prometheus metrics, built at each scrape so that a removed link leaves no series behind."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from mmcfs_daemon.service.status import Status


class _StatusCollector(Collector):
    def __init__(self, read_status: Callable[[], Status]) -> None:
        self._read_status = read_status

    def collect(self) -> Iterator[Metric]:
        status = self._read_status()
        links = status.config.topology.links
        gauges = (
            ("links", "Links in the topology.", len(links)),
            ("links_asleep", "Links that the driver confirms asleep.", len(status.asleep)),
            ("alpha", "The promised share of any routable traffic; 1 outside a window.", status.alpha),
            ("retention_ratio", "The share that the awake links really keep.", status.retention),
            ("headroom_ratio", "What is spare under the worst promised traffic.", status.headroom),
            (
                "config_last_reload_successful",
                "Whether the last reload was accepted.",
                not status.reload_error,
            ),
        )
        for name, meaning, value in gauges:
            if value is not None:
                yield GaugeMetricFamily(f"mmcfs_{name}", meaning, value=float(value))
        each = GaugeMetricFamily(
            "mmcfs_link_asleep", "Whether the driver confirms it asleep.", labels=["link"]
        )
        for link in links:
            each.add_metric([link.id], float(link.id in status.asleep))
        yield each


def metrics_registry(read_status: Callable[[], Status]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(read_status))
    ProcessCollector(registry=registry)
    return registry
