// Sends what is no report to the node daemons' process group, for as many milliseconds as it is told.
import console from "node:console";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { loadBindings } from "../../../dist/qdevice/corosync/native-attachment.js";
import { NativeGroup } from "../../../dist/qdevice/corosync/native-group.js";

const TEXTS = ["", "\0\xff", "null", "[".repeat(4000), '{"arbitrator":7}', "x".repeat(100_000)];

const bindings = await loadBindings();
let returned = 0;
const group = new NativeGroup(
  () => bindings,
  (event) => (returned += TEXTS.includes(event.text)),
);
for (let turn = 0, endMs = Date.now() + Number(process.argv[2]); Date.now() < endMs; turn++) {
  group.send(TEXTS[turn % TEXTS.length]);
  await sleep(10);
}
console.log(returned);
process.exit(0);
