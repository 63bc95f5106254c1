"""Runs the controller on a cluster, and records why if it could not finish."""

from splitbrain.cluster.base import Cluster, Stopped
from splitbrain.cluster.outer_loop import outer_loop_set_aside
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness.blame import frames_of, passed_through_users_code
from splitbrain.harness.controller import Controller
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.status import StatusLine
from splitbrain.harness.worker import Clients


def conduct(
    experiment: Experiment,
    cluster: Cluster,
    clients: Clients,
    recorder: Recorder,
    status: StatusLine,
) -> None:
    try:
        with outer_loop_set_aside():
            cluster.run(Controller(experiment, cluster, clients, recorder, status).run)
    except Stopped as stall:
        recorder.doubt(str(stall))
    except Exception as error:
        is_known = isinstance(error, UsageError | ClusterError)
        if is_known or not passed_through_users_code(error, experiment.system):
            raise
        recorder.doubt(f"the test's own code raised this, which ended the run:\n{frames_of(error)}")
