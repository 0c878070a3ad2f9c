#!/usr/bin/env node
import { QNETD_SOCKET_FILE } from "../control/paths.js";
import { runTool } from "../control/tool.js";

process.exitCode = await runTool(
  {
    name: "corosync-qnetd-tool",
    usage: "[-Hhlsv] [-c cluster_name] [-p qnetd_ipc_socket_path]",
    help: `
  -l        list the connected clusters and their nodes
  -c NAME   with -l, only this cluster`,
    socketFile: QNETD_SOCKET_FILE,
    cannotConnect: "Can't connect to qnetd socket (is QNetd running?)",
    commands: { H: "shutdown", l: "list", s: "status" },
    jsonCommands: { list: "snapshot", status: "summary" },
    takesCluster: true,
  },
  process.argv.slice(2),
);
