#!/usr/bin/env node
import { Command } from "commander";
import {
  importBundle,
  importCertificate,
  initNodeStore,
  NODE_STORE_DIR,
  requestCertificate,
} from "../pki/node-store.js";
import { quickStart } from "../pki/quick-start.js";
import { transportOf } from "../pki/transport.js";
import { MissingArgumentError, printLine, runCertutil } from "./certutil.js";

const STEPS = `
With castvote on the arbitrator, castvote invite and castvote join do all of this.

Steps, copying each file to the machine that reads it:
  arbitrator   qnetd-certutil -i
  every node   qdevice-net-certutil -i -c qnetd-cacert.crt
  first node   qdevice-net-certutil -r -n NAME
  arbitrator   qnetd-certutil -s -c qdevice-net-node.crq -n NAME
  first node   qdevice-net-certutil -M -c cluster-NAME.crt
  other nodes  qdevice-net-certutil -m -c qdevice-net-node.p12

Or all of them at once, with ssh access to every host as root:
  qdevice-net-certutil -Q -n NAME ARBITRATOR NODE...

-S and -C may hold flags, with blanks between the words and no quotes among them:
  qdevice-net-certutil -Q -S "ssh -p 2222" -C "scp -P 2222" -n NAME ARBITRATOR NODE...`;

const program = new Command("qdevice-net-certutil")
  .description("Keeps the certificate with which a cluster's nodes prove who they are.")
  .option("-S <ssh_command>", "with -Q, run commands with this in place of ssh")
  .option("-C <scp_command>", "with -Q, copy files with this (after -S, the default is scp)")
  .addHelpText("after", STEPS);

await runCertutil(program, NODE_STORE_DIR, [
  {
    flag: "i",
    description: "create the store from the arbitrator's CA certificate (needs -c)",
    run: ({ storeDir, file }) => initNodeStore(storeDir, file(), { report: printLine }),
  },
  {
    flag: "r",
    description: "make a key and a certificate request (needs -n)",
    run: async ({ storeDir, clusterName }) => {
      const path = await requestCertificate(storeDir, clusterName());
      printLine("Creating new certificate request");
      printLine(`Certificate request stored in ${path}`);
    },
  },
  {
    flag: "M",
    description: "import the signed certificate and export a .p12 bundle (needs -c)",
    run: async ({ storeDir, file }) => {
      const path = await importCertificate(storeDir, file());
      printLine("Importing signed cluster certificate");
      printLine("pk12util: PKCS12 EXPORT SUCCESSFUL");
      printLine(`Certificate stored in ${path}`);
    },
  },
  {
    flag: "m",
    description: "import the .p12 bundle on another node (needs -c)",
    run: async ({ storeDir, file }) => {
      await importBundle(storeDir, file(), { report: printLine });
      printLine("Importing cluster certificate and key");
      printLine("pk12util: PKCS12 IMPORT SUCCESSFUL");
    },
  },
  {
    flag: "Q",
    description: "do every step over ssh (needs -n, the arbitrator and the nodes)",
    takesOperands: true,
    run: (given) => {
      const clusterName = given.clusterName();
      const [arbitrator, first, ...others] = program.args;
      if (!arbitrator) throw new MissingArgumentError("No QNetd server address provided.");
      if (!first) throw new MissingArgumentError("No nodes provided.");
      if (given.storeDir !== NODE_STORE_DIR) {
        throw new Error("-Q uses the default folder on every host. Leave out --store.");
      }
      const { S: shell, C: copy } = program.opts<{ S?: string; C?: string }>();
      const transport = transportOf(shell, copy);
      quickStart({
        clusterName,
        arbitrator,
        nodes: [first, ...others],
        transport,
        report: printLine,
      });
    },
  },
]);
