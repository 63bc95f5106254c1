"""Builds the cluster that a test asks for, and the way to make clients of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

from splitbrain.cluster.base import Cluster
from splitbrain.cluster.node import Node, take_last_asked
from splitbrain.cluster.real.login import Login
from splitbrain.cluster.sim.cluster import SimCluster
from splitbrain.harness import registry
from splitbrain.harness.experiment import Experiment, code_of
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.status import StatusLine
from splitbrain.harness.worker import Clients
from splitbrain.store.spec import Spec
from splitbrain.systems.base import NodeSystem
from splitbrain.systems.foreign import ForeignSystem

if TYPE_CHECKING:
    from splitbrain.cluster.real.deployment import Deployment
    from splitbrain.cluster.real.managed import Fleet


@dataclass(frozen=True)
class Site:
    """How to treat real machines. It is no part of a test, and is never stored."""

    leave_running: bool = False
    login: Login = field(default_factory=Login)


def build(
    experiment: Experiment, recorder: Recorder, status: StatusLine, site: Site
) -> tuple[Cluster, Clients]:
    spec, system = experiment.spec, experiment.system
    cluster: Cluster
    if isinstance(system, ForeignSystem):
        from splitbrain.harness.foreign import ForeignDeployment

        foreign = ForeignDeployment(system, experiment, recorder)
        clients = Clients(foreign.new_client, lambda number: spec.nodes[number % len(spec.nodes)])
        return _real_cluster(spec, foreign, status, site), clients
    assert isinstance(system, NodeSystem)
    if spec.on == "sim":
        cluster = SimCluster(
            spec.nodes,
            system.main,
            spec.options,
            recorder,
            seed=spec.entropy,
            physics=spec.physics,
            by_reference=system.immutable_messages,
        )
        cluster.trace = [] if spec.traced else None
    else:
        from splitbrain.cluster.real.node_deployment import NodeDeployment
        from splitbrain.harness.recorded import RecordedClient

        launcher = ["splitbrain.systems.launch", _reference_on_host(spec), spec.bug or ""]
        deployment = NodeDeployment(launcher, code_of(spec), spec.options, spec.entropy, recorder)
        return _real_cluster(spec, deployment, status, site), Clients(
            lambda number: RecordedClient(deployment.client_node(f"c{number}"), system.client),
            lambda number: take_last_asked(deployment.client_node(f"c{number}")),
        )

    @cache
    def endpoint(number: int) -> Node:
        return cluster.client_node(f"c{number}")

    return cluster, Clients(
        lambda number: system.client(endpoint(number)),
        lambda number: take_last_asked(endpoint(number)),
    )


def _real_cluster(
    spec: Spec,
    deployment: Deployment,
    status: StatusLine,
    site: Site,
) -> Cluster:
    from splitbrain.cluster.real.cluster import RealCluster

    fleet: Fleet
    if spec.on == "ssh":
        from splitbrain.cluster.real.ssh import SshFleet

        fleet = SshFleet(spec.hosts, site.login)
    else:
        from splitbrain.cluster.real.docker import DockerFleet

        fleet = DockerFleet(status.phase, deployment.wants)
    return RealCluster(
        spec.nodes, fleet, deployment, status.phase, leave_running=site.leave_running
    )


def _reference_on_host(spec: Spec) -> str:
    place, _, attribute = registry.reference_of(spec.system).rpartition(":")
    return f"{place.rpartition('/')[2].removesuffix('.py')}:{attribute}"
