#!/usr/bin/env node
import { Command, Option } from "commander";
import type * as Inquiries from "../control/inquiry-commands.js";
import type { InquiryOptions } from "../control/inquiry-commands.js";
import { COROSYNC_CONF } from "../corosync-conf/path.js";
import type { DemoFlags } from "./demo.js";
import type { Flags, JoiningCommand } from "./joining.js";
import { readVersion } from "../runtime/version.js";
import { guardProgram } from "../runtime/guard.js";

/** Where 1 means something else: a verdict, or a mistake in usage. */
const FAILURE_CODES = new Map(
  Object.entries({ check: 2, doctor: 2, status: 3, heuristics: 3, events: 3 }),
);
guardProgram("castvote", FAILURE_CODES.get(process.argv[2] ?? "") ?? 1);

const program = new Command("castvote")
  .description("A quorum arbitrator for corosync clusters.")
  .version(readVersion())
  .enablePositionalOptions()
  .showHelpAfterError();

// Each command imports its own code, so that none pays for another's dependencies.
program
  .command("start")
  .description("run an arbitrator in the foreground, without root, with its CA in ./certs")
  .argument("[flags...]", "any flags of qnetd, such as -p 5404")
  .allowUnknownOption()
  .action(async (flags: string[]) => {
    const { start } = await import("./start.js");
    await start(flags);
  });

program
  .command("demo")
  .description("watch a two-node cluster split, fail over and merge, without root or corosync")
  .option("--group", "run three arbitrators on etcd, and kill the owner under a lone survivor")
  .addOption(
    new Option("--handover <mode>", "immediate has stock's timing, with which the demo fails")
      .choices(["safe", "immediate"])
      .default("safe")
      .conflicts("group"),
  )
  .action(async (options: DemoFlags) => {
    const { demo } = await import("./demo.js");
    await demo(options);
  });

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function socketOption(whose: "arbitrator" | "daemon"): [flags: string, description: string] {
  return ["-p, --socket <path>", `the ${whose}'s local socket, if it is not at the default path`];
}

function joining(name: JoiningCommand, description: string): Command {
  const command = program.command(name, { hidden: name === "step" }).description(description);
  return command.action(async () => {
    // Takes a token out of the list of processes.
    process.title = `castvote ${name}`;
    const { runJoining } = await import("./joining.js");
    const status = await runJoining(name, command.args[0], command.opts<Flags>());
    // A call into a hung corosync would keep the process alive.
    process.stdout.write("", () => process.exit(status));
  });
}

function onArbitrator(name: JoiningCommand, description: string): Command {
  return joining(name, description).option(...socketOption("arbitrator"));
}

function onCluster(name: JoiningCommand, description: string): Command {
  return joining(name, description)
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "check everything and show the plan, but change nothing")
    .option("--each-node", "reach no other node, and wait for the same command on each")
    .option(
      "--by-hand <node>",
      "show what to type on a node that has no castvote; may be repeated",
      collect,
    )
    .option("--wait <seconds>", "how long to wait for the command on other nodes", "1800")
    .option("--config <file>", "the file that corosync reads", COROSYNC_CONF);
}

onArbitrator(
  "invite",
  "print the command that joins a cluster; on a joined node, one for a further node",
)
  .argument("[name]", "on the arbitrator: the cluster_name from corosync.conf")
  .option(
    "--address <host[:port]>",
    "how the nodes reach this arbitrator; may be repeated",
    collect,
  )
  .option("--existing", "the name is in use here, by this same cluster")
  .option("--expires <time>", "how long the token lasts, such as 30m or 7d", "24h")
  .option("--json", "print JSON");

onCluster("join", "on a node, join its running cluster to an arbitrator, or move it to another")
  .argument("[token]", "from castvote invite; without it, standard input is read")
  .addOption(
    new Option("--algorithm <name>", "in place of the one that suits the number of nodes").choices([
      "ffsplit",
      "lms",
    ]),
  )
  .option("--timeout <ms>", "set quorum.device.timeout, and sync_timeout to three times that");

onCluster("leave", "on a node, take the arbitrator out of its running cluster");

onArbitrator("clusters", "on the arbitrator, list its clusters and open invitations").option(
  "--json",
  "print JSON",
);

onArbitrator("withdraw", "on the arbitrator, end an open invitation").argument(
  "<id>",
  "from castvote clusters",
);

onArbitrator("revoke", "on the arbitrator, shut a cluster out")
  .argument("<name>", "its cluster_name")
  .option("-y, --yes", "do not ask")
  .option("--force", "also if the arbitrator has no sign of that name");

joining("step", "a part of joining, for another node or the daemon").argument("<name>");

function inquiry(name: string, run: (options: InquiryOptions) => Promise<number>): Command {
  return program
    .command(name)
    .option(...socketOption("daemon"))
    .option("--json", "print JSON")
    .action(async (options: InquiryOptions) => {
      process.exitCode = await run(options);
      // A call into a hung corosync would keep the process alive.
      process.stdout.write("", () => process.exit());
    });
}

const inquiries = (): Promise<typeof Inquiries> => import("../control/inquiry-commands.js");

inquiry("status", async (options) => (await import("./status.js")).status(options))
  .description("say whether the cluster would survive losing a node, and if not, what to do")
  .option("-c, --cluster <name>", "only this cluster")
  .addHelpText(
    "after",
    "\nExit codes: 0 it would survive, 2 it would not, 3 no answer, 4 refused, 5 not known.",
  );

inquiry("heuristics", async (options) => (await inquiries()).showHeuristics(options)).description(
  "run this node's heuristics now, and show the results",
);

inquiry("events", async (options) => (await inquiries()).showEvents(options))
  .description("show what has happened lately, and why")
  .option("-f, --follow", "go on to show events as they happen")
  .option("-c, --cluster <name>", "only this cluster");

program
  .command("dismiss")
  .description(
    "on the arbitrator, forget a cluster, or a member of its group, that is gone for good",
  )
  .argument("<name>", "its cluster_name, or the member's HOST:PORT")
  .option(...socketOption("arbitrator"))
  .action(async (name: string, options: { socket?: string }) => {
    const { dismiss } = await import("./dismiss.js");
    process.exitCode = await dismiss(name, options);
  });

program
  .command("test-alert")
  .description("have the running daemon call each of its alert agents once, and show the outcome")
  .option(...socketOption("daemon"))
  .action(async (options: { socket?: string }) => {
    const { testAlert } = await import("./test-alert.js");
    process.exitCode = await testAlert(options);
  });

const qdeviceSettings = new Option(
  "-S <settings>",
  "as given to qdevice; may be repeated",
).argParser(collect);

program
  .command("check")
  .description("find the mistakes in a corosync.conf, with no daemon, store or network")
  .argument("[file]", "the file to check", COROSYNC_CONF)
  .addOption(qdeviceSettings)
  .option("--proxmox", "the file is for Proxmox VE with HA services, though this host is not")
  .action(async (file: string, options: { S?: string[]; proxmox?: true }) => {
    const { check } = await import("./check.js");
    process.exitCode = await check(file, options.S ?? [], options.proxmox);
  });

program
  .command("doctor")
  .description(
    "on a node, walk the path from corosync to the vote and name the first break; on a member, check its group",
  )
  .option(
    "--config <file>",
    "the file that corosync reads, or a new one to try before it goes live",
    COROSYNC_CONF,
  )
  .option("--wait <seconds>", "the limit on each wait", "5")
  .addOption(qdeviceSettings)
  .action(async (options: { config: string; wait: string; S?: string[] }) => {
    const { doctor } = await import("./doctor.js");
    // A call into a hung corosync would keep the process alive.
    process.exit(await doctor(options));
  });

await program.parseAsync();
