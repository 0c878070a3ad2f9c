import { resolve } from "node:path";
import { expect, test } from "vitest";
import { FlagsExit } from "../../src/cli/daemon-flags.js";
import { parseQnetdFlags } from "../../src/cli/qnetd-flags.js";

const MEMBER = "--etcd http://a:2379 --advertise a";
const parse = (line: string) => parseQnetdFlags(line.split(" "));

/** All that the command line makes the daemon say. */
function saidOf(line: string): string {
  try {
    return parse(line).warnings.join("\n");
  } catch (error) {
    if (error instanceof FlagsExit) return `refused: ${error.stderr}`;
    throw error;
  }
}

test("a member's port and prefix have defaults, and each URL one spelling", () => {
  expect(
    parse("--etcd HTTP://A/,http://[0::1]:80, --etcd http://10.0.0.3 --advertise B -p 99").group,
  ).toEqual({
    advertise: { host: "b", port: 99 },
    etcd: {
      urls: ["http://a:2379", "http://[::1]:80", "http://10.0.0.3:2379"],
      prefix: "/castvote/",
      compacts: true,
    },
  });
});

test("files get absolute paths, and a prefix its slash", () => {
  const files =
    "--etcd-ca ca --etcd-cert crt --etcd-key key --etcd-user me --etcd-password-file pw";
  const line = `--etcd https://a --advertise [2001:DB8::1]:7 --etcd-prefix /x ${files} -S etcd_compaction=off`;
  const [caFile, certFile, keyFile, passwordFile] = ["ca", "crt", "key", "pw"].map((name) =>
    resolve(name),
  );
  expect(parse(line).group).toEqual({
    advertise: { host: "2001:db8::1", port: 7 },
    etcd: {
      ...{ urls: ["https://a:2379"], prefix: "/x/", compacts: false, user: "me" },
      caFile,
      certFile,
      keyFile,
      passwordFile,
    },
  });
});

test.each([
  ["--etcd http://a", "--etcd needs --advertise"],
  ["--advertise a", "--advertise is for a member of a group"],
  ["--etcd-prefix /x/", "--etcd-prefix is for a member of a group"],
  ["--etcd= --advertise a", "--etcd is empty"],
  ["--etcd --advertise a", "must start with http://"],
  [`${MEMBER} --etcd b:2379`, "must start with http://"],
  [`${MEMBER} --etcd unix://b`, "must start with http://"],
  [`${MEMBER} --etcd http://b/v3`, "no path"],
  [`${MEMBER} --etcd http://b:2379;http://c:2379`, "Commas separate URLs"],
  [`${MEMBER} --etcd http://b:0`, "port must be a whole number from 1 to 65535"],
  [`${MEMBER} --etcd http://b:`, "port must be"],
  [`${MEMBER} --etcd http://10.0.1`, "host must be"],
  [`${MEMBER} --etcd http://10.0.0.256`, "host must be"],
  [`${MEMBER} --etcd http://fd00::1:2379`, "in brackets"],
  [`${MEMBER} --etcd https://b`, "mixes http:// and https://"],
  [`${MEMBER} --etcd http://A`, "http://a:2379 twice"],
  [`${MEMBER} --etcd ${[..."bcdefghij"].map((host) => `http://${host}`).join()}`, "at most 9"],
  [`${MEMBER} --advertise 0.0.0.0`, "every address"],
  [`${MEMBER} --advertise [0::0]:5403`, "every address"],
  [`${MEMBER} --advertise 0`, "host must be"],
  [`${MEMBER} --advertise :5403`, "host must be"],
  [`${MEMBER} --advertise a:70000`, "port must be"],
  [`${MEMBER} --advertise http://a`, "no URL"],
  [`${MEMBER} --etcd-prefix=`, "'--etcd-prefix'"],
  [`${MEMBER} --etcd-key k`, "--etcd-key needs --etcd-cert"],
  [`${MEMBER} --etcd-user me`, "--etcd-user needs --etcd-password-file"],
  [`${MEMBER} --etcd-user --etcd-password-file f`, "--etcd-user needs a value"],
  [`${MEMBER} --etcd-ca ca`, "--etcd-ca is for TLS"],
  [`${MEMBER} -S handover=immediate`, "handover=immediate can't be used with --etcd"],
])("refuses %s", (line, cause) => {
  expect(saidOf(line)).toMatch(/^refused: corosync-qnetd: /);
  expect(saidOf(line)).toContain(cause);
});

test.each([
  "--etcd http://me:secret@b",
  "--etcd http://me:secret,secret/@b",
  "--etcd me:secret@b",
  "--etcd http://b?password=secret",
  "--etdc=http://me:secret@b",
  "http://me:secret@b",
  "--advertise me:secret@b",
  "-p http://me:secret@b",
  "--etcd-user me:secret",
  "--etcd-password secret",
  "--etcd-password=secret",
  "--etcd-passwd=secret",
])("does not repeat the password in %s", (words) => {
  const said = saidOf(`${MEMBER} ${words}`);
  expect(said).not.toBe("");
  expect(said).not.toContain("secret");
});

test("warns of a password that crosses the network unencrypted", () => {
  const login = "--advertise a --etcd-user me --etcd-password-file f";
  expect(saidOf(`--etcd http://a ${login}`)).toMatch(/^The password .* unencrypted/);
  expect(saidOf(`--etcd https://a ${login}`)).toBe("");
  expect(saidOf(`--etcd http://127.0.0.1 ${login}`)).toBe("");
});
