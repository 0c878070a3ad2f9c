"""Steps of pcs that have no command of their own, run by pcs's library. Data is in base64."""

import base64
import logging
import sys
from unittest import mock

from pcs.cli.reports import ReportProcessorToConsole
from pcs.lib.commands import quorum
from pcs.lib.corosync import qdevice_net
from pcs.lib.env import LibraryEnvironment

environment = LibraryEnvironment(logging.getLogger(), ReportProcessorToConsole())
runner = environment.cmd_runner()
step, cluster_name = sys.argv[1:]
given = base64.b64decode(sys.stdin.read())

if step == "request":
    request = qdevice_net.client_generate_certificate_request(runner, cluster_name)
    print(base64.b64encode(request).decode())
elif step == "bundle":
    bundle = qdevice_net.client_cert_request_to_pk12(runner, given)
    print(base64.b64encode(bundle).decode())
elif step == "check":
    # The lab runs no pcsd, so the input takes the place of the CA that pcs would fetch from it.
    with mock.patch.object(quorum, "run_and_raise", return_value=[(None, given)]):
        print(quorum.device_net_certificate_check_local(environment, "arbitrator", cluster_name))
else:
    sys.exit(f"Unknown step {step}")
