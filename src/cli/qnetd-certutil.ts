#!/usr/bin/env node
import { Command } from "commander";
import { initServerStore, SERVER_STORE_DIR, signRequest } from "../pki/server-store.js";
import { signedBeforeWarning } from "../qnetd/desk/signed-before.js";
import { printLine, runCertutil } from "./certutil.js";

const program = new Command("qnetd-certutil")
  .description("Keeps the arbitrator's CA and signs the certificates of clusters.")
  .option("-G", "with -i, do not let the group write to the store");

await runCertutil(program, SERVER_STORE_DIR, [
  {
    flag: "i",
    description: "create the CA and the server's certificate",
    run: async ({ storeDir }) => {
      const groupWritable = !program.opts<{ G?: boolean }>().G;
      const path = await initServerStore(storeDir, { groupWritable, report: printLine });
      printLine(`QNetd CA certificate is exported as ${path}`);
    },
  },
  {
    flag: "s",
    description: "sign a cluster's request (needs -c and -n)",
    run: async ({ storeDir, file, clusterName }) => {
      const [request, name] = [file(), clusterName()];
      const warning = await signedBeforeWarning(storeDir, name);
      const path = await signRequest(storeDir, request, name);
      if (warning !== undefined) process.stderr.write(`${warning}\n`);
      printLine("Signing cluster certificate");
      printLine(`Certificate stored in ${path}`);
    },
  },
]);
