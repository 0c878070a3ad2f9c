#!/usr/bin/env node
import { Command, Option } from "commander";

const program = new Command("castvote")
  .description("A quorum arbitrator for corosync clusters.")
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

await program.parseAsync();
