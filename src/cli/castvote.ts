#!/usr/bin/env node
import { Command, Option } from "commander";
import type { InquiryOptions } from "../control/inquiry-commands.js";
import { readVersion } from "../runtime/version.js";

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
  .addOption(
    new Option("--handover <mode>", "immediate has stock's timing, with which the demo fails")
      .choices(["safe", "immediate"])
      .default("safe"),
  )
  .action(async (options: { handover: "safe" | "immediate" }) => {
    const { demo } = await import("./demo.js");
    await demo(options);
  });

function inquiry(name: string, run: "showStatus" | "showHeuristics" | "showEvents"): Command {
  return program
    .command(name)
    .option("-p, --socket <path>", "the daemon's local socket, if it is not at the default path")
    .option("--json", "print JSON")
    .action(async (options: InquiryOptions) => {
      const commands = await import("../control/inquiry-commands.js");
      process.exitCode = await commands[run](options);
    });
}

inquiry("status", "showStatus")
  .description("say whether the cluster would survive losing a node, and if not, what to do")
  .option("-c, --cluster <name>", "only this cluster")
  .addHelpText(
    "after",
    "\nExit codes: 0 it would survive, 2 it would not, 3 no answer, 4 refused, 5 not known.",
  );

inquiry("heuristics", "showHeuristics").description(
  "run this node's heuristics now, and show the results",
);

inquiry("events", "showEvents")
  .description("show what has happened lately, and why")
  .option("-f, --follow", "go on to show events as they happen")
  .option("-c, --cluster <name>", "only this cluster");

const qdeviceSettings = new Option(
  "-S <settings>",
  "as given to qdevice; may be repeated",
).argParser((list: string, earlier: string[] = []) => [...earlier, list]);

program
  .command("check")
  .description("find the mistakes in a corosync.conf, with no daemon, store or network")
  .argument("[file]", "the file to check", "/etc/corosync/corosync.conf")
  .addOption(qdeviceSettings)
  .action(async (file: string, options: { S?: string[] }) => {
    const { check } = await import("./check.js");
    process.exitCode = await check(file, options.S ?? []);
  });

program
  .command("doctor")
  .description("on a node, walk the path from corosync to the vote and name the first break")
  .option("--config <file>", "the file that corosync reads", "/etc/corosync/corosync.conf")
  .option("--wait <seconds>", "the limit on each wait", "5")
  .addOption(qdeviceSettings)
  .action(async (options: { config: string; wait: string; S?: string[] }) => {
    const { doctor } = await import("./doctor.js");
    // A call into a hung corosync would keep the process alive.
    process.exit(await doctor(options));
  });

await program.parseAsync();
