#!/usr/bin/env node
import { QDEVICE_SOCKET_FILE } from "../control/paths.js";
import { runTool } from "../control/tool.js";

process.exitCode = await runTool(
  {
    name: "corosync-qdevice-tool",
    usage: "[-Hhsv] [-p qdevice_ipc_socket_path]",
    help: "\n  --links   show the vote, how long it lasts, and each path to the arbitrator",
    socketFile: QDEVICE_SOCKET_FILE,
    cannotConnect: "Can't connect to QDevice socket (is QDevice running?)",
    commands: { H: "shutdown", s: "status", "--links": "links" },
    jsonCommands: { status: "snapshot", links: "snapshot" },
    takesCluster: false,
  },
  process.argv.slice(2),
);
