import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { RemoteHost } from "../../src/pki/remote.js";
import { transportOf } from "../../src/pki/transport.js";
import { scratchPaths } from "./support.js";

const newPath = scratchPaths();
const hostThrough = (shell: string) =>
  new RemoteHost("host", "qnetd-certutil", () => undefined, transportOf(shell, undefined));

test.each([
  ["prints its arguments", 'echo "$@"; sh -c "$2"'],
  [
    "has a terminal's line ends",
    'printf banner; sh -c "$2" | while read -r l; do printf "%s\\r\\n" "$l"; done',
  ],
])("a command of -S that %s still gives the host's answer", (_, script) => {
  // Blanks would part the words of -S.
  const wrapper = newPath().replaceAll(" ", "-");
  writeFileSync(wrapper, script);
  const host = hostThrough(`sh ${wrapper}`);
  expect([host.has(wrapper), host.has(`${wrapper} 'absent'; true`)]).toEqual([true, false]);
});

test("a command of -S that only prints is not taken for an answer", () => {
  expect(() => hostThrough("echo").has("/")).toThrow(/no answer.*"echo root@host"/);
});
