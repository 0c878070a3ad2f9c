// Preloaded into a daemon: moves its wall clock by the milliseconds in a file, whenever that changes.
import { readFileSync } from "node:fs";
import { env } from "node:process";

const RealDate = Date;
const now = () => RealDate.now() + Number(readFileSync(env.CLOCK_OFFSET_FILE, "utf8"));

globalThis.Date = new Proxy(RealDate, {
  construct: (target, args) => new target(...(args.length > 0 ? args : [now()])),
  get: (target, key) => (key === "now" ? now : target[key]),
});
