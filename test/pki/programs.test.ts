import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { expect, it } from "vitest";
import { programFile, scratchPaths } from "./support.js";

const newPath = scratchPaths();
const [SERVER, NODE] = ["qnetd-certutil", "qdevice-net-certutil"];
const someFile = programFile(SERVER);

it.each([
  [NODE, [], 0, /^Usage:/],
  [SERVER, ["-h"], 0, /^Usage:/],
  [SERVER, ["-x"], 1, /^Invalid option: -x\n$/],
  [NODE, ["-G"], 1, /^Invalid option: -G\n$/],
  [SERVER, ["-sc"], 1, /^Option -c requires an argument\.\n$/],
  [NODE, ["-r", "-n", "two", "words"], 1, /too many arguments/],
  [SERVER, ["-s", "-n", "alpha", "-c", "absent"], 2, /^Can't open certificate file absent\n$/],
  [SERVER, ["-s", "-c", someFile], 2, /^You have to specify cluster name\n$/],
  [NODE, ["-Q", "a", "b"], 2, /^You have to specify cluster name\n$/],
  [NODE, ["-Qn", "alpha"], 2, /^No QNetd server address provided\.\n$/],
  [NODE, ["-Qn", "alpha", "a"], 2, /^No nodes provided\.\n$/],
  [NODE, ["-QS"], 1, /^Option -S requires an argument\.\n$/],
  [NODE, ["-r", "-S", "", "-C", "absent"], 2, /^You have to specify cluster name\n$/],
  [SERVER, ["-S", "ssh"], 1, /^Invalid option: -S\n$/],
  [NODE, ["-i"], 2, /^Can't open certificate file \n$/],
  [NODE, ["-ir"], 2, /^You have to specify cluster name\n$/],
  [NODE, ["-i", "-c", someFile], 1, /neither PEM nor DER/],
  [NODE, ["-rn", "alpha"], 1, /^Certificate database doesn't exists\. Use .* -i to create it/],
  [SERVER, ["-s", "-c", someFile, "-n", "alpha"], 1, /^Certificate database doesn't exists/],
])("%s %j exits %i and makes no store", (program, args, status, output) => {
  const store = newPath();
  const result = spawnSync(process.execPath, [programFile(program), "--store", store, ...args], {
    encoding: "utf8",
  });
  expect(result.status).toBe(status);
  expect(status === 0 ? result.stdout : result.stderr).toMatch(output);
  expect(existsSync(store)).toBe(false);
});
