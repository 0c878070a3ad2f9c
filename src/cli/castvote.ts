#!/usr/bin/env node
import { Command } from "commander";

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

await program.parseAsync();
