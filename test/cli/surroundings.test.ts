import { once } from "node:events";
import { createServer } from "node:net";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { fileTrouble } from "../../src/runtime/file-error.js";
import { exchange, launch, scratchFolder, untilAnswering } from "../control/harness.js";
import { freePort } from "../support/free-port.js";
import { describeWith } from "../support/needs.js";

/** In `script`, `run PROGRAM` is one of ours. Writes to descriptor 9 meet a pipe with no reader. */
function shell(script: string, ...wrapper: string[]) {
  const prelude = `cd "$1"; node=$2 cli=$3
    run() { program=$1; shift; $as "$node" "$cli/$program.js" "$@"; }
    mkfifo pipe; exec 8<>pipe 9>pipe 8<&-`;
  const folder = scratchFolder();
  const [command = "", ...args] = [...wrapper, "sh", "-c", `${prelude}\n${script}`, "sh"];
  return { folder, ...launch(command, [...args, folder, process.execPath, resolve("dist/cli")]) };
}

test.each([
  ["castvote --help", 0, 1],
  ["castvote check /dev/null", 1, 1],
  ["castvote doctor -S nonsense", 2, 2],
  ["castvote status --json -p absent", 3, 3],
  ["qnetd --help", 0, 1],
  ["qdevice --help", 0, 1],
  ["qnetd-tool --help", 0, 2],
  ["qdevice-tool -x", 1, 1],
  ["qnetd-certutil", 0, 1],
  ["qdevice-net-certutil -i -c absent", 2, 2],
])("%s exits %i into a closed pipe, and %i onto a full disk", async (line, closed, full) => {
  const script = `run ${line} >&9 2>&9; echo $?; run ${line} >/dev/full; echo $?`;
  const { stdout, stderr } = await shell(script).finished;
  expect(stdout).toBe(`${closed}\n${full}\n`);
  expect(stderr).not.toMatch(/^\s+at /m);
  if (closed === 0) expect(stderr).toContain("Can't write the output: No space left on device.");
});

test("a reply that breaks off is no success behind a closed pipe either", async () => {
  const path = join(scratchFolder(), "s");
  const reply = "OK\nCluster\nError: this reply is incomplete: broken\n";
  const server = createServer((socket) => socket.once("data", () => socket.end(reply)));
  onTestFinished(() => void server.close());
  await once(server.listen(path), "listening");
  expect(await shell(`run qnetd-tool -l -p ${path} >&9`).finished).toMatchObject({ code: 4 });
});

test("an arbitrator whose output and log are lost runs on", async () => {
  const port = await freePort();
  const flags = `-s off -l 127.0.0.1 -p ${port} --http 127.0.0.1:${await freePort()}`;
  const start = `exec "$node" "$cli/castvote.js" start ${flags} >&9 2>/dev/full`;
  const { folder, finished } = shell(start);
  const socket = join(folder, `certs/qnetd-${port}.sock`);
  await untilAnswering(socket);
  await exchange(socket, "shutdown\n");
  expect((await finished).code).toBe(0);
});

// These take a quota, a file server or a failing disk. Node has no name for the first two.
test.each([
  ["Unknown system error -122", /^Disk quota exceeded\. .*`quota -u /],
  ["Unknown system error -116", /^Stale file handle\. .*file server/],
  ["EIO", /^Input\/output error\. .*`dmesg`/],
  ["EMFILE", /^Too many open files\. .*`ulimit -n`/],
  ["ENFILE", /^Too many open files in system\. .*fs\.file-max/],
  ["EPERM", /^Operation not permitted\. .*The mode is not the cause.*`lsattr -d /],
])("%s has its remedy", (code, words) => {
  const { cause, remedy } = fileTrouble(
    Object.assign(new Error(), { code }),
    scratchFolder(),
    "write",
  );
  expect(`${cause} ${remedy}`).toMatch(words);
});

describeWith({ root: true, packages: ["util-linux", "libnss3-tools"] })(
  "on real file systems",
  () => {
    // The programs are mounted where a user with no rights can read them.
    const SETUP = `chmod 755 .; mkdir full ro code; mkdir -m 700 private; touch file; ln -s loop loop
    mount -t tmpfs -o size=4k test full; head -c 4096 /dev/zero >full/ballast
    mount -t tmpfs -o ro test ro
    mount --bind "$cli/../.." code; touch node; mount --bind "$node" node
    cli=$PWD/code/dist/cli node=$PWD/node
    nobody="setpriv --reuid=65534 --regid=65534 --clear-groups"
    qnetd() { run qnetd -f -l 127.0.0.1 -S lock_file=pid,local_socket_file=socket,nss_db_dir=db "$@"; }`;

    test.each([
      ["qnetd -S lock_file=full/pid", "lock file full/pid: No space left .* `df -h \\S+/full` "],
      ["qnetd -S lock_file=ro/run/pid", "ro/run/pid: Read-only file system.* `findmnt -T \\S+/ro`"],
      ["qnetd -S local_socket_file=loop", "socket loop: Too many levels .* `namei \\S+/loop`"],
      ["qnetd -S nss_db_dir=file", "Not a directory. \\S+/file is a file, where a folder belongs"],
      ["qnetd", 'a backup.*`qnetd-certutil -i --store db`.*"-s off"'],
      ["run qnetd-certutil -i --store full/db", "Can't write to \\S+/full/db: No space left"],
      ["TMPDIR=$PWD/full run qnetd-certutil -i --store db", "temporary folder \\S+/full: No space"],
      [
        "as=$nobody run qnetd-certutil -i --store private/db",
        "The folder \\S+/private belongs to root:root with mode 700, and this runs as nobody",
      ],
      ["run castvote --help >full/out", "the output: No space left .* `df -h \\S+/full` "],
      [
        "mkdir gone; cd gone; rmdir ../gone; qnetd --alerts x",
        "working directory has been removed",
      ],
    ])("%s", async (script, words) => {
      const { code, stderr } = await shell(`${SETUP}\n${script}`, "unshare", "-mn").finished;
      expect(stderr).toMatch(new RegExp(words));
      expect(stderr.trimEnd().split("\n")).toHaveLength(1);
      expect(code).toBe(1);
    });
  },
);
